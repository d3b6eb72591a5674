/* unruly INPUT OUTPUT: writes 1 + (x - 0.3)^2, but one x in ten misbehaves, each time in the same way.
   Wherever it can, a bad run offers 0, which would beat every true error. Each call is logged in `calls`. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

int main(int count, char **arguments) {
    static char flood[1 << 20];
    double x;
    FILE *input = count == 3 ? fopen(arguments[1], "r") : NULL;
    if (!input || fscanf(input, "%lf", &x) != 1) return 1;
    dprintf(open("calls", O_WRONLY | O_CREAT | O_APPEND, 0666), "%.14f\n", x);
    int fate = (long long) (x * 1e9) % 1000;
    if (fate < 10) return 0;
    int output = open(arguments[2], O_WRONLY | O_CREAT, 0666);
    if (fate < 20) return 0;
    if (fate < 30) return dprintf(output, "0\n"), 3;
    if (fate < 40) {
        setrlimit(RLIMIT_CORE, &(struct rlimit) {0, 0});
        dprintf(output, "0\n");
        raise(SIGSEGV);
    }
    if (fate < 50) return dprintf(output, "ERROR 0\n") < 0;
    if (fate < 60) return dprintf(output, "nan\n") < 0;
    if (fate < 70) return dprintf(output, "0,25\n") < 0;
    if (fate == 70) dprintf(output, "0\n"), sleep(1000);
    /* These misbehave too, but their number is right. */
    if (fate > 70 && fate < 85 && !fork()) return sleep(1000);
    if (fate >= 85 && fate < 100 && write(2, flood, sizeof flood) < 0) return 1;
    return dprintf(output, "%.17g\n", 1 + (x - 0.3) * (x - 0.3)) < 0;
}
