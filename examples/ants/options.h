/* Arguments of the form NAME=VALUE, in any order. */
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REQUIRED NAN

static char **arguments; /* main() sets it to argv */
static char known[512];

static _Noreturn void refuse(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    fprintf(stderr, "%s: ", arguments[0]);
    vfprintf(stderr, format, values);
    fputc('\n', stderr);
    va_end(values);
    exit(2);
}

/* The text after NAME=, or NULL. The argument is taken off the list. */
static const char *text_option(const char *name)
{
    size_t length = strlen(name), used = strlen(known);
    snprintf(known + used, sizeof known - used, " %s=", name);
    for (char **argument = arguments + 1; *argument; argument++)
        if (!strncmp(*argument, name, length) && (*argument)[length] == '=') {
            const char *text = *argument + length + 1;
            for (; *argument; argument++)
                argument[0] = argument[1];
            return text;
        }
    return NULL;
}

static double option(const char *name, double low, double high, double fallback)
{
    const char *text = text_option(name);
    if (!text) {
        if (isnan(fallback))
            refuse("%s is missing; add %s=NUMBER, from %g to %g", name, name, low, high);
        return fallback;
    }
    char *end;
    double value = strtod(text, &end);
    if (end == text || *end || !(value >= low && value <= high))
        refuse("%s=%s: expected a number from %g to %g", name, text, low, high);
    return value;
}

static void no_more_options(void)
{
    if (arguments[1])
        refuse("\"%s\" is unknown or repeated; the arguments are%s", arguments[1], known);
}
