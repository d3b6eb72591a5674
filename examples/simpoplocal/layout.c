/* Prints 100 random settlements as id,x,y,population,resources,class, with the statistics of the published ones.
 *
 *     ./layout seed=1 > settlements.csv
 */
#include <stdbool.h>
#include <stdint.h>

#include "options.h"

enum { PLACES = 100, REACH = 25, LEAST_SQUARED_DISTANCE = 5, FIRST_CLASS = 27, SECOND_CLASS = 33 };
static const double LOG_MEAN = 4.27, LOG_DEVIATION = 0.22, PI = 3.14159265358979323846;
static uint64_t random_state;

/* SplitMix64 (Steele, Lea and Flood, 2014), scaled to (0, 1). */
static double uniform(void)
{
    uint64_t z = random_state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return ((double)((z ^ z >> 31) >> 12) + 0.5) * 0x1p-52;
}

int main(int argc, char **argv)
{
    (void)argc;
    arguments = argv;
    random_state = (uint64_t)option("seed", 0, 1e15, 1);
    no_more_options();

    int x[PLACES], y[PLACES];
    double population[PLACES];
    for (int i = 0; i < PLACES; i++) {
        for (bool crowded = true; crowded;) {
            x[i] = (int)(uniform() * (2 * REACH + 1)) - REACH;
            y[i] = (int)(uniform() * (2 * REACH + 1)) - REACH;
            crowded = false;
            for (int j = 0; j < i; j++)
                crowded |= (x[i] - x[j]) * (x[i] - x[j]) + (y[i] - y[j]) * (y[i] - y[j]) < LEAST_SQUARED_DISTANCE;
        }
        double radius = sqrt(-2 * log(uniform())); /* Box and Muller's normal draw */
        population[i] = exp(LOG_MEAN + LOG_DEVIATION * radius * cos(2 * PI * uniform()));
    }
    for (int i = 0; i < PLACES; i++) {
        int larger = 0;
        for (int j = 0; j < PLACES; j++)
            larger += population[j] > population[i];
        int class = 1 + (larger >= FIRST_CLASS) + (larger >= FIRST_CLASS + SECOND_CLASS);
        printf("%d,%d,%d,%.4f,%.0f,%d\n", i, x[i], y[i], population[i], population[i], class);
    }
    return 0;
}
