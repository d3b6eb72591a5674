/* trivial INPUT OUTPUT: writes (x - 0.3)^2 for the first number x of INPUT. */
#include <stdio.h>

int main(int count, char **arguments) {
    double x;
    FILE *input = count == 3 ? fopen(arguments[1], "r") : NULL;
    if (!input || fscanf(input, "%lf", &x) != 1) return 1;
    FILE *output = fopen(arguments[2], "w");
    return !output || fprintf(output, "%.17g\n", (x - 0.3) * (x - 0.3)) < 0 || fclose(output);
}
