/* 100 settlements grow by creating and exchanging innovations (SimpopLocal: Schmitt et al., 2015).
 *
 *     ./simpoplocal layout=settlements.csv rmax=10259 impact=0.00788 creation=1.2e-6 diffusion=7.4e-7 decay=0.69
 *
 * makes 100 runs (runs=) and prints three objectives: how often the sizes are not log-normal, how far the largest
 * is from 10,000, and how far the last year is from 4000.
 * life= is the number of years for which a settlement can pass on an innovation.
 * give_up=X ends the runs early once an objective is clearly above X.
 * state=FILE writes a line for each run: its last year, its acquisitions and the populations.
 */
#include <stdbool.h>
#include <stdint.h>

#include "options.h"

/* Also compile for wide vectors, and choose at start-up. Every version gives the same numbers. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define WIDE
#endif

enum { PLACES = 100, YEARS = 4000, MOST_ACQUISITIONS = 10000, LARGEST = 10000, MOST_RUNS = 10000 };
enum { MOST_CHANNELS = PLACES * PLACES, LONGEST_EPOCH = 64 };
static const double GROWTH = 0.02, HEADROOM = 0.1;

/* A way to acquire innovations: a link from a donor, or creation, where the donor is the receiver itself.
 * Its chance in a year, 1 − (1 − p)^K, is 1 − exp(−rate) with rate = −K ln(1 − p). */
typedef struct {
    int receiver, donor;
    double weight; /* the rate for each pair of inhabitants */
    double clock;  /* an exponential draw, which the rates of successive years use up */
    int spent;     /* the donor's first innovations, all obsolete or known to the receiver */
} Channel;

/* A year in which a channel succeeds if its rate turns out to be above the bar. */
typedef struct {
    Channel *channel;
    double bar;
} Chance;

typedef struct {
    int count;
    struct {
        uint16_t innovation, year;
    } held[MOST_ACQUISITIONS + 1];
    uint64_t known[MOST_ACQUISITIONS / 64 + 1];
} Knowledge;

static double first_population[PLACES], first_resources[PLACES];
static _Alignas(64) double population[PLACES], ceiling[PLACES], resources[PLACES];
static _Alignas(64) double crowding[PLACES]; /* GROWTH / resources */
static Knowledge knowledge[PLACES];
static Channel channels[MOST_CHANNELS];
static Chance chances[LONGEST_EPOCH][MOST_CHANNELS];
static int channel_count, chance_count[LONGEST_EPOCH], innovations, acquisitions, life;
static bool outgrown; /* a population is above its ceiling */
static double rmax, impact;
static uint64_t random_state;

/* SplitMix64 (Steele, Lea and Flood, 2014). */
static uint64_t random_bits(void)
{
    uint64_t z = random_state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

static double exponential(void)
{
    return -log((double)((random_bits() >> 11) + 1) * 0x1p-53);
}

static void read_layout(const char *name, double creation, double diffusion, double decay)
{
    static const double reach[] = {0, 20, 10, 5};
    double x[PLACES], y[PLACES];
    int class[PLACES], id;
    FILE *file = fopen(name, "r");
    if (!file)
        refuse("layout=%s: cannot read this file; `make` writes settlements.csv", name);
    for (int i = 0; i < PLACES; i++) {
        int read = fscanf(file, "%d,%lf,%lf,%lf,%lf,%d", &id, x + i, y + i, first_population + i, first_resources + i,
                          class + i);
        if (read != 6 || class[i] < 1 || class[i] > 3 || !(first_population[i] > 0 && first_resources[i] > 0))
            refuse("%s:%d: expected id,x,y,population,resources,class (1 to 3), on each of 100 lines", name, i + 1);
        if (impact * (first_resources[i] / rmax - 1) >= 1)
            refuse("%s:%d: an innovation would make these resources negative; raise rmax", name, i + 1);
    }
    if (fscanf(file, "%d", &id) != EOF)
        refuse("%s:%d: expected the end of the file, after 100 settlements", name, PLACES + 1);
    fclose(file);
    for (int i = 0; i < PLACES; i++)
        for (int j = 0; j < PLACES; j++) {
            double distance = hypot(x[i] - x[j], y[i] - y[j]);
            if (i == j)
                channels[channel_count++] = (Channel){i, j, -log1p(-creation) / 2, 0, 0};
            else if (distance < reach[class[i]] && (class[i] != 1 || class[j] == 1))
                channels[channel_count++] = (Channel){i, j, -log1p(-diffusion) / pow(distance, decay), 0, 0};
        }
}

/* Most channels fail in most years, so no draw is made for each. For an epoch of some years, the clocks run at the
 * rates that populations at their ceilings would give, and only the years in which one runs out are looked at again.
 * This is exact: in such a year, the true rate passes what was left on the clock with probability 1 − exp(−rate).
 * Returns the length of the epoch, chosen so that a population seldom reaches its ceiling in it. */
static int schedule(void)
{
    double fastest = HEADROOM / 2 / LONGEST_EPOCH;
    for (int i = 0; i < PLACES; i++) {
        double growth = GROWTH - crowding[i] * population[i];
        fastest = growth > fastest ? growth : fastest;
        ceiling[i] = population[i] * (1 + HEADROOM);
    }
    int length = (int)(HEADROOM / 2 / fastest);
    memset(chance_count, 0, sizeof chance_count);
    for (Channel *channel = channels; channel < channels + channel_count; channel++) {
        double bound = channel->weight * ceiling[channel->receiver] * ceiling[channel->donor];
        int year = 0;
        while (channel->clock < bound * (length - year)) {
            int wait = (int)(channel->clock / bound);
            wait = year + wait < length ? wait : length - 1 - year; /* against rounding */
            year += wait;
            chances[year][chance_count[year]++] = (Chance){channel, channel->clock - wait * bound};
            channel->clock = exponential();
            year++;
        }
        channel->clock -= bound * (length - year);
    }
    return length;
}

static void wind_clocks(void)
{
    for (int k = 0; k < channel_count; k++)
        channels[k].clock = exponential();
}

static bool knows(const Knowledge *place, int innovation)
{
    return place->known[innovation / 64] >> innovation % 64 & 1;
}

/* One of the live innovations that the donor had and the receiver lacked at the start of the year; −1 if none. */
static int borrow(Channel *channel, int year)
{
    const Knowledge *receiver = &knowledge[channel->receiver], *donor = &knowledge[channel->donor];
    int first = channel->spent;
    while (first < donor->count &&
           (year - donor->held[first].year > life || knows(receiver, donor->held[first].innovation)))
        first++;
    channel->spent = first;
    if (first == donor->count)
        return -1;
    for (;;) {
        int innovation = donor->held[first + ((random_bits() >> 32) * (donor->count - first) >> 32)].innovation;
        if (!knows(receiver, innovation))
            return innovation;
    }
}

WIDE static void grow(void)
{
    int64_t above = 0;
    for (int i = 0; i < PLACES; i++) {
        double next = population[i] * (1 + GROWTH - crowding[i] * population[i]);
        population[i] = next > 0 ? next : 0;
        above |= next > ceiling[i];
    }
    outgrown = above;
}

/* Advances one year, unless that takes the acquisitions past their limit. */
static bool advance(int year, int year_of_epoch)
{
    static struct {
        int place, innovation;
    } gains[MOST_CHANNELS];
    int count = 0;
    const Chance *chance = chances[year_of_epoch];
    for (const Chance *end = chance + chance_count[year_of_epoch]; chance < end; chance++) {
        Channel *channel = chance->channel;
        int i = channel->receiver, j = channel->donor;
        if (channel->weight * population[i] * (population[j] - (i == j)) <= chance->bar)
            continue;
        int innovation = i == j ? innovations++ : knowledge[i].count ? borrow(channel, year) : -1;
        if (innovation < 0)
            continue;
        bool repeated = false;
        for (int k = count - 1; k >= 0 && gains[k].place == i; k--)
            repeated |= gains[k].innovation == innovation;
        gains[count].place = i, gains[count].innovation = innovation;
        count += !repeated;
    }
    if (acquisitions + count > MOST_ACQUISITIONS)
        return false;
    acquisitions += count;
    grow();
    for (int k = 0; k < count; k++) {
        int i = gains[k].place, innovation = gains[k].innovation;
        Knowledge *place = &knowledge[i];
        place->known[innovation / 64] |= (uint64_t)1 << innovation % 64;
        place->held[place->count].innovation = innovation;
        place->held[place->count++].year = year;
        resources[i] *= 1 + impact * (1 - resources[i] / rmax);
        crowding[i] = GROWTH / resources[i];
    }
    return true;
}

/* One run. Returns the last year before the one that ends it. */
static int run(void)
{
    innovations = acquisitions = 0;
    for (int i = 0; i < PLACES; i++) {
        population[i] = first_population[i];
        resources[i] = first_resources[i];
        crowding[i] = GROWTH / resources[i];
        knowledge[i].count = 0;
        memset(knowledge[i].known, 0, sizeof knowledge[i].known);
    }
    for (int k = 0; k < channel_count; k++)
        channels[k].spent = 0;
    outgrown = true;
    for (int year = 0, start = 0, end = 0;; year++) {
        if (outgrown) /* the rest of the epoch is void; clocks have no memory, so new ones will do */
            wind_clocks();
        if (outgrown || year == end)
            start = year, end = year + schedule();
        if (year == YEARS - 1 || !advance(year, year - start))
            return year;
    }
}

static int ascending(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* Leaves the values sorted. */
static double median(double *values, int count)
{
    qsort(values, count, sizeof *values, ascending);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

/* How many of the two Kolmogorov–Smirnov tests reject the best log-normal law for these sorted sizes. */
static int rejections(const double *sizes)
{
    static const double FIVE_PERCENT = 0.134028, PUBLISHED_LIMIT = 0.192; /* of the statistic, for 100 values */
    double logs[PLACES], mean = 0, variance = 0, statistic = 0;
    for (int i = 0; i < PLACES; i++)
        mean += (logs[i] = log(sizes[i])) / PLACES;
    for (int i = 0; i < PLACES; i++)
        variance += (logs[i] - mean) * (logs[i] - mean) / PLACES;
    if (!(variance > 0))
        return 2;
    for (int i = 0; i < PLACES; i++) {
        double below = erfc((mean - logs[i]) / sqrt(2 * variance)) / 2;
        statistic = fmax(statistic, fmax(below - (double)i / PLACES, (i + 1.0) / PLACES - below));
    }
    return (statistic > FIVE_PERCENT) + (statistic > PUBLISHED_LIMIT);
}

int main(int argc, char **argv)
{
    (void)argc;
    arguments = argv;
    rmax = option("rmax", 1, 1e9, REQUIRED);
    impact = option("impact", 0, 2, REQUIRED);
    double creation = option("creation", 0, 0.1, REQUIRED), diffusion = option("diffusion", 0, 0.1, REQUIRED);
    double decay = option("decay", 0, 10, REQUIRED), give_up = option("give_up", 0, 1e9, INFINITY);
    life = (int)option("life", 0, YEARS, YEARS);
    int runs = (int)option("runs", 1, MOST_RUNS, 100);
    random_state = (uint64_t)option("seed", 0, 1e15, 1);
    const char *layout = text_option("layout"), *state_name = text_option("state");
    no_more_options();
    read_layout(layout ? layout : "settlements.csv", creation, diffusion, decay);
    FILE *state = state_name ? fopen(state_name, "w") : NULL;
    if (state_name && !state)
        refuse("state=%s: cannot write this file", state_name);

    static double size_gaps[MOST_RUNS], time_gaps[MOST_RUNS];
    double shape = 0, size = 0, time = 0;
    for (int done = 1, rejected = 0, next_look = 4; done <= runs; done++) {
        int year = run();
        if (state) {
            fprintf(state, "%d %d", year, acquisitions);
            for (int i = 0; i < PLACES; i++)
                fprintf(state, " %.12g%s", population[i], i == PLACES - 1 ? "\n" : "");
        }
        qsort(population, PLACES, sizeof *population, ascending);
        rejected += rejections(population);
        size_gaps[done - 1] = fabs(population[PLACES - 1] - LARGEST) / LARGEST;
        time_gaps[done - 1] = (double)(YEARS - year) / YEARS;
        if (done < runs && done < next_look)
            continue;
        next_look *= 2;
        shape = rejected / (2.0 * done), size = median(size_gaps, done), time = median(time_gaps, done);
        /* Near 0.1, shape has a standard error of about 0.22 / √runs: allow three of them. The two gaps have long
         * tails, since growth can fail to take off, so they are judged by their lower quartiles. */
        int quartile = (done - 1) / 4;
        if (fmax(shape, fmax(size_gaps[quartile], time_gaps[quartile])) > give_up + 0.66 / sqrt(done))
            break;
    }
    printf("%.6g %.6g %.6g\n", shape, size, time);
    if (state)
        fclose(state);
    return 0;
}
