/* 128 birds flock on a torus (the model explored by Chérel, Cottineau and Reuillon, 2015).
 *
 *     ./flocking vision=3 separation=1 align=0.1 cohere=0.05 separate=0.03 seed=1
 *
 * prints the size of the largest group, the relative diffusion and the velocity. Turns are in radians.
 * trace=FILE writes x, y and the heading of every bird at every step.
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

enum { BIRDS = 128, WORLD = 32, STEPS = 1000, WINDOWS = 5, DIFFUSION_WINDOW = 16, VELOCITY_WINDOW = 32 };
static const double PI = 3.14159265358979323846;

/* The world is 2^32 units wide, so integer overflow wraps both positions and their differences around the torus. */
static const float UNITS = 4294967296.0f / WORLD, STRIDE = 0.5f;
typedef struct {
    _Alignas(64) uint32_t x[BIRDS], y[BIRDS];
} Places;

/* Headings and turns are complex numbers of length 1: a step needs no trigonometry. */
typedef struct {
    float x, y;
} Unit;

static Places places;
static _Alignas(64) float heading_x[BIRDS], heading_y[BIRDS];
static _Alignas(64) float nearest_squared[BIRDS];
static _Alignas(64) int nearest[BIRDS];
static _Alignas(64) float mates_heading_x[BIRDS], mates_heading_y[BIRDS], mates_x[BIRDS], mates_y[BIRDS];
static float vision_squared, separation_squared;
static Unit most_align, most_cohere, most_separate;
static uint64_t random_state;

/* SplitMix64 (Steele, Lea and Flood, 2014). */
static uint32_t random_bits(void)
{
    uint64_t z = random_state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return (z ^ z >> 31) >> 32;
}

static inline float offset(uint32_t from, uint32_t to)
{
    return (float)(int32_t)(to - from);
}

static inline float squared_distance(const Places *a, int i, const Places *b, int j)
{
    float dx = offset(a->x[i], b->x[j]), dy = offset(a->y[i], b->y[j]);
    return dx * dx + dy * dy;
}

/* In both loops over pairs, the inner one is over the birds that look: it has no branch and vectorises. */
WIDE static void find_nearest(void)
{
    for (int i = 0; i < BIRDS; i++)
        nearest_squared[i] = INFINITY;
    for (int j = 0; j < BIRDS; j++)
        for (int i = 0; i < BIRDS; i++) {
            float squared = squared_distance(&places, i, &places, j);
            bool closer = (squared < nearest_squared[i]) & (i != j);
            nearest[i] = closer ? j : nearest[i];
            nearest_squared[i] = closer ? squared : nearest_squared[i];
        }
}

WIDE static void sum_mates(void)
{
    for (int i = 0; i < BIRDS; i++)
        mates_heading_x[i] = mates_heading_y[i] = mates_x[i] = mates_y[i] = 0;
    for (int j = 0; j < BIRDS; j++)
        for (int i = 0; i < BIRDS; i++) {
            float dx = offset(places.x[i], places.x[j]), dy = offset(places.y[i], places.y[j]);
            float seen = (dx * dx + dy * dy <= vision_squared) & (i != j);
            mates_heading_x[i] += seen * heading_x[j];
            mates_heading_y[i] += seen * heading_y[j];
            mates_x[i] += seen * dx;
            mates_y[i] += seen * dy;
        }
}

static inline Unit compose(Unit a, Unit b)
{
    return (Unit){a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x};
}

/* The turn from a heading towards the vector (x, y), no larger than `most`; none towards a null vector. */
static inline Unit turn_towards(Unit heading, float x, float y, Unit most)
{
    float along = heading.x * x + heading.y * y, across = heading.x * y - heading.y * x;
    float length = sqrtf(along * along + across * across), scale = 1 / (length > 0 ? length : 1);
    Unit turn = {length > 0 ? along * scale : 1, across * scale};
    /* sin(|turn| − most) > 0; the second test catches a half turn, where that sine is 0. */
    bool capped = fabsf(turn.y) * most.x > turn.x * most.y || turn.x < most.x - 0.5f;
    return (Unit){capped ? most.x : turn.x, capped ? copysignf(most.y, across) : turn.y};
}

WIDE static void fly(void)
{
    _Alignas(64) float other_x[BIRDS], other_y[BIRDS];
    for (int i = 0; i < BIRDS; i++)
        other_x[i] = heading_x[nearest[i]], other_y[i] = heading_y[nearest[i]];
    for (int i = 0; i < BIRDS; i++) {
        Unit heading = {heading_x[i], heading_y[i]};
        Unit social = compose(turn_towards(heading, mates_heading_x[i], mates_heading_y[i], most_align),
                              turn_towards(heading, mates_x[i], mates_y[i], most_cohere));
        Unit towards = turn_towards(heading, other_x[i], other_y[i], most_separate);
        bool alone = nearest_squared[i] > vision_squared, crowded = nearest_squared[i] < separation_squared;
        Unit turn = {crowded ? towards.x : social.x, crowded ? -towards.y : social.y};
        heading = compose(heading, (Unit){alone ? 1 : turn.x, alone ? 0 : turn.y});
        float scale = 1.5f - 0.5f * (heading.x * heading.x + heading.y * heading.y); /* undoes rounding drift */
        heading_x[i] = heading.x * scale;
        heading_y[i] = heading.y * scale;
        places.x[i] += (uint32_t)(int32_t)(heading_x[i] * (STRIDE * UNITS));
        places.y[i] += (uint32_t)(int32_t)(heading_y[i] * (STRIDE * UNITS));
    }
}

static bool anyone_follows_mates(void)
{
    for (int i = 0; i < BIRDS; i++)
        if (nearest_squared[i] <= vision_squared && nearest_squared[i] >= separation_squared)
            return true;
    return false;
}

static int largest_group(void)
{
    bool reached[BIRDS] = {false};
    int largest = 0, group[BIRDS];
    for (int first = 0; first < BIRDS; first++) {
        if (reached[first])
            continue;
        int size = 1;
        group[0] = first, reached[first] = true;
        for (int member = 0; member < size; member++)
            for (int j = first; j < BIRDS; j++)
                if (!reached[j] && squared_distance(&places, group[member], &places, j) <= vision_squared)
                    group[size++] = j, reached[j] = true;
        largest = size > largest ? size : largest;
    }
    return largest;
}

/* 1 − d²(then) / d²(now), averaged over the birds whose nearest neighbour was i, then over the i that had any. */
static double relative_diffusion(const Places *then, const int *was_nearest)
{
    double sum[BIRDS] = {0}, total = 0;
    int count[BIRDS] = {0}, centres = 0;
    for (int j = 0; j < BIRDS; j++) {
        int i = was_nearest[j];
        double before = squared_distance(then, i, then, j), after = squared_distance(&places, i, &places, j);
        sum[i] += before == after ? 0 : 1 - before / after;
        count[i]++;
    }
    for (int i = 0; i < BIRDS; i++)
        if (count[i])
            total += sum[i] / count[i], centres++;
    return fmax(total / centres, -1);
}

static double velocity(const Places *then)
{
    double sum = 0;
    for (int i = 0; i < BIRDS; i++)
        sum += sqrt(squared_distance(then, i, &places, i));
    return sum / UNITS / BIRDS / VELOCITY_WINDOW;
}

/* How many windows of this length remain after a step; −1 where the step is no end of the last five. */
static int windows_left(int step, int length)
{
    int left = STEPS - step;
    return left % length == 0 && left / length <= WINDOWS ? left / length : -1;
}

static float squared_option(const char *name)
{
    double length = option(name, 0, WORLD, REQUIRED) * UNITS;
    return (float)(length * length);
}

static Unit turn_option(const char *name)
{
    double angle = fmin(option(name, 0, 3.1416, REQUIRED), PI);
    return (Unit){(float)cos(angle), (float)sin(angle)};
}

int main(int argc, char **argv)
{
    (void)argc;
    arguments = argv;
    vision_squared = squared_option("vision");
    separation_squared = squared_option("separation");
    most_align = turn_option("align");
    most_cohere = turn_option("cohere");
    most_separate = turn_option("separate");
    random_state = (uint64_t)option("seed", 0, 1e15, 1);
    const char *trace_name = text_option("trace");
    no_more_options();
    FILE *trace = trace_name ? fopen(trace_name, "w") : NULL;
    if (trace_name && !trace)
        refuse("trace=%s: cannot write this file", trace_name);

    for (int i = 0; i < BIRDS; i++) {
        places.x[i] = random_bits();
        places.y[i] = random_bits();
        double angle = random_bits() * (2 * PI / 4294967296.0);
        heading_x[i] = (float)cos(angle), heading_y[i] = (float)sin(angle);
    }
    Places diffusion_start, velocity_start;
    int was_nearest[BIRDS];
    double diffusions = 0, velocities = 0;
    for (int step = 0;; step++) {
        for (int i = 0; trace && i < BIRDS; i++)
            fprintf(trace, "%.8f %.8f %.8f\n", places.x[i] / (double)UNITS, places.y[i] / (double)UNITS,
                    atan2(heading_y[i], heading_x[i]));
        find_nearest();
        int left = windows_left(step, DIFFUSION_WINDOW);
        if (left >= 0) {
            diffusions += left < WINDOWS ? relative_diffusion(&diffusion_start, was_nearest) : 0;
            diffusion_start = places;
            memcpy(was_nearest, nearest, sizeof nearest);
        }
        left = windows_left(step, VELOCITY_WINDOW);
        if (left >= 0) {
            velocities += left < WINDOWS ? velocity(&velocity_start) : 0;
            velocity_start = places;
        }
        if (step == STEPS)
            break;
        if (anyone_follows_mates())
            sum_mates();
        fly();
    }
    printf("%d %.4f %.4f\n", largest_group(), diffusions / WINDOWS, velocities / WINDOWS);
    if (trace)
        fclose(trace);
    return 0;
}
