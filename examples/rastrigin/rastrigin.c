/* The Rastrigin function, the sum of 10 + x² − 10 cos 2πx: a local minimum near every whole number, and 0 at 0.
 *
 *     ./rastrigin INPUT OUTPUT
 *
 * reads any number of coordinates from INPUT and writes the value to OUTPUT.
 */
#include <math.h>
#include <stdio.h>

static const double PI = 3.14159265358979323846;

int main(int argc, char **argv)
{
    if (argc != 3) {
        fputs("usage: rastrigin INPUT OUTPUT\n", stderr);
        return 2;
    }
    FILE *input = fopen(argv[1], "r");
    if (!input) {
        perror(argv[1]);
        return 2;
    }
    double sum = 0, x;
    int count = 0, read;
    for (; (read = fscanf(input, "%lf", &x)) == 1; count++)
        sum += 10 + x * x - 10 * cos(2 * PI * x);
    if (read != EOF || count == 0) {
        fprintf(stderr, "%s: coordinate %d is not a number\n", argv[1], count + 1);
        return 2;
    }
    FILE *output = fopen(argv[2], "w");
    if (!output || fprintf(output, "%.17g\n", sum) < 0 || fclose(output)) {
        perror(argv[2]);
        return 1;
    }
    return 0;
}
