/* Ants carry three piles of food to their nest along pheromone trails (the model of Wilensky, 1997).
 *
 *     ./ants diffusion=70 evaporation=6 seed=1
 *
 * prints the last tick at which each pile held food, then the units of food delivered.
 * speed=, patch_ahead=, angle_vision= and drop_size= take one number, or one for each ant, separated by blanks.
 * state=FILE writes the ants and the cells as they are at the end.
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

/* Cells are stored row by row, inside a margin that stays empty. */
enum { REACH = 35, SIDE = 2 * REACH + 1, ROW = 80, CELLS = (SIDE + 4) * ROW, FIRST = 2 * ROW, OUTSIDE = 0 };
enum { MOST_ANTS = 1000, PILES = 3, RADIUS = 5, NEST_SCENT = 200 };
static const double DEGREE = 3.14159265358979323846 / 180;

typedef struct {
    float x, y;
    int cell;
    int heading; /* whole degrees, clockwise from +y */
    bool loaded;
    float speed, drop;
    float ahead, side_along, side_across; /* where it smells: straight on, and at each side */
} Ant;

static Ant ants[MOST_ANTS];
static _Alignas(64) float pheromone[CELLS], nest_scent[CELLS];
static unsigned char food[CELLS], pile_of[CELLS];
static int food_left[PILES], undelivered;
static float sine[360], cosine[360];
static uint64_t random_state;

/* SplitMix64 (Steele, Lea and Flood, 2014). */
static uint64_t random_bits(void)
{
    uint64_t z = random_state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

static int below(int count, uint32_t bits)
{
    return (int)((uint64_t)bits * count >> 32);
}

static inline int cell_at(float x, float y)
{
    /* The conversion rounds towards zero, so the coordinates are made positive first. */
    unsigned column = (int)(x + (SIDE + REACH + 0.5f)) - SIDE, row = (int)(y + (SIDE + REACH + 0.5f)) - SIDE;
    return column < SIDE && row < SIDE ? (int)(FIRST + row * ROW + column) : OUTSIDE;
}

static inline int turned(int heading, int degrees)
{
    heading += degrees;
    heading += heading < 0 ? 360 : 0;
    return heading - (heading >= 360 ? 360 : 0);
}

/* The turn towards the strongest of three samples of a field. */
static inline int steer(const Ant *ant, const float *field, float ahead, float along, float across)
{
    float dx = sine[ant->heading], dy = cosine[ant->heading];
    float x = ant->x + along * dx, y = ant->y + along * dy;
    float front = field[cell_at(ant->x + ahead * dx, ant->y + ahead * dy)];
    float right = field[cell_at(x + across * dy, y - across * dx)];
    float left = field[cell_at(x - across * dy, y + across * dx)];
    return ((right > front) | (left > front)) * (90 * (right > left) - 45);
}

static inline int search(Ant *ant)
{
    if (food[ant->cell]) {
        food[ant->cell]--;
        food_left[pile_of[ant->cell]]--;
        ant->loaded = true;
        return 180;
    }
    float here = pheromone[ant->cell];
    return (here >= 0.05f) & (here < 2) ? steer(ant, pheromone, ant->ahead, ant->side_along, ant->side_across) : 0;
}

static inline int carry(Ant *ant)
{
    if (nest_scent[ant->cell] > NEST_SCENT - RADIUS) {
        ant->loaded = false;
        undelivered--;
        return 180;
    }
    pheromone[ant->cell] += ant->drop;
    return steer(ant, nest_scent, 1, cosine[45], sine[45]);
}

/* An ant that can go neither forwards nor back stays where it is. */
static inline void walk(Ant *ant, int turn)
{
    uint64_t bits = random_bits();
    int heading = turned(ant->heading, turn + below(40, (uint32_t)bits) - below(40, bits >> 32));
    for (int attempt = 0; attempt < 2; attempt++, heading = turned(heading, 180)) {
        float x = ant->x + ant->speed * sine[heading], y = ant->y + ant->speed * cosine[heading];
        int cell = cell_at(x, y);
        if (cell != OUTSIDE) {
            ant->x = x, ant->y = y, ant->cell = cell;
            break;
        }
    }
    ant->heading = heading;
}

/* In a tick, a cell becomes own × itself + block × the sum of the 3 × 3 cells around it. */
static _Alignas(64) float own[2][ROW], block[ROW]; /* own[1] serves the first and the last row */

static void set_spreading(double diffusion, double evaporation)
{
    double share = diffusion / 800, lasting = 1 - evaporation / 100;
    for (int column = 0; column < SIDE; column++) {
        int columns = column == 0 || column == SIDE - 1 ? 2 : 3;
        own[0][column] = (float)(lasting * (1 - share * 3 * columns));
        own[1][column] = (float)(lasting * (1 - share * 2 * columns));
        block[column] = (float)(lasting * share);
    }
}

WIDE static void spread(void)
{
    static _Alignas(64) float three[CELLS];
    for (int cell = FIRST; cell < FIRST + SIDE * ROW; cell++)
        three[cell] = pheromone[cell - 1] + pheromone[cell] + pheromone[cell + 1];
    for (int row = 0; row < SIDE; row++) {
        int edge = row == 0 || row == SIDE - 1;
        for (int column = 0; column < ROW; column++) {
            int cell = FIRST + row * ROW + column;
            float around = three[cell - ROW] + three[cell] + three[cell + ROW];
            float amount = own[edge][column] * pheromone[cell] + block[column] * around;
            pheromone[cell] = amount > 1e-20f ? amount : 0; /* subnormal numbers are slow */
        }
    }
}

static void build_world(void)
{
    static const int centres[PILES][2] = {{21, 0}, {-21, -21}, {-28, 28}};
    for (int degrees = 0; degrees < 360; degrees++)
        sine[degrees] = (float)sin(degrees * DEGREE), cosine[degrees] = (float)cos(degrees * DEGREE);
    for (int y = -REACH; y <= REACH; y++)
        for (int x = -REACH; x <= REACH; x++) {
            int cell = cell_at(x, y);
            nest_scent[cell] = NEST_SCENT - sqrtf(x * x + y * y);
            for (int pile = 0; pile < PILES; pile++) {
                int dx = x - centres[pile][0], dy = y - centres[pile][1];
                if (dx * dx + dy * dy < RADIUS * RADIUS) {
                    pile_of[cell] = pile;
                    food[cell] = 1 + (random_bits() & 1);
                    food_left[pile] += food[cell];
                    undelivered += food[cell];
                }
            }
        }
}

static void option_of_each(const char *name, double high, double fallback, int count, double *values)
{
    const char *text = text_option(name);
    int given = 0;
    for (char *end; text && text[strspn(text, " ")]; text = end) {
        double value = strtod(text, &end);
        if (end == text || !(value >= 0 && value <= high))
            refuse("%s: value %d is not a number from 0 to %g", name, given + 1, high);
        if (given < count)
            values[given] = value;
        given++;
    }
    if (text && given != 1 && given != count)
        refuse("%s has %d values; give one, or one for each of the %d ants", name, given, count);
    for (int i = given; i < count; i++)
        values[i] = given ? values[0] : fallback;
}

static void hatch(int count)
{
    double speed[MOST_ANTS], ahead[MOST_ANTS], angle[MOST_ANTS], drop[MOST_ANTS];
    option_of_each("speed", 20, 1, count, speed);
    option_of_each("patch_ahead", 10, 1, count, ahead);
    option_of_each("angle_vision", 360, 90, count, angle);
    option_of_each("drop_size", 200, 60, count, drop);
    for (int i = 0; i < count; i++)
        ants[i] = (Ant){
            .cell = cell_at(0, 0),
            .heading = below(360, (uint32_t)random_bits()),
            .speed = (float)speed[i],
            .drop = (float)drop[i],
            .ahead = (float)ahead[i],
            .side_along = (float)(ahead[i] * cos(angle[i] / 2 * DEGREE)),
            .side_across = (float)(ahead[i] * sin(angle[i] / 2 * DEGREE)),
        };
}

static void write_state(const char *name, int count)
{
    FILE *file = fopen(name, "w");
    if (!file)
        refuse("state=%s: cannot write this file", name);
    for (const Ant *ant = ants; ant < ants + count; ant++)
        fprintf(file, "ant %.9g %.9g %d %d\n", ant->x, ant->y, ant->heading, ant->loaded);
    for (int y = -REACH; y <= REACH; y++)
        for (int x = -REACH; x <= REACH; x++)
            fprintf(file, "cell %d %d %d %.9g\n", x, y, food[cell_at(x, y)], pheromone[cell_at(x, y)]);
    fclose(file);
}

int main(int argc, char **argv)
{
    (void)argc;
    arguments = argv;
    double diffusion = option("diffusion", 0, 100, REQUIRED), evaporation = option("evaporation", 0, 100, REQUIRED);
    int count = (int)option("ants", 1, MOST_ANTS, 125), ticks = (int)option("ticks", 0, 1e9, 2000);
    random_state = (uint64_t)option("seed", 0, 1e15, 1);
    const char *state = text_option("state");
    build_world();
    set_spreading(diffusion, evaporation);
    hatch(count);
    no_more_options();

    int total = undelivered, last_held[PILES] = {0}, order[MOST_ANTS];
    for (int tick = 0; tick < ticks && undelivered; tick++) {
        int active = tick < count ? tick : count; /* one ant leaves the nest each tick */
        for (int i = 0; i < active; i++) {
            int place = below(i + 1, (uint32_t)random_bits());
            order[i] = i;
            order[i] = order[place];
            order[place] = i;
        }
        for (int i = 0; i < active; i++) {
            Ant *ant = &ants[order[i]];
            walk(ant, ant->loaded ? carry(ant) : search(ant));
        }
        spread();
        for (int pile = 0; pile < PILES; pile++)
            if (food_left[pile])
                last_held[pile] = tick + 1;
    }
    printf("%d %d %d %d\n", last_held[0], last_held[1], last_held[2], total - undelivered);
    if (state)
        write_state(state, count);
    return 0;
}
