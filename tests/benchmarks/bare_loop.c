/* bare_loop RUNS THREADS SIMULATOR [FOLDER]: the least that any calibrator must do. For each run it writes the input,
   spawns the simulator, waits, reads the output and unlinks both. With FOLDER, each run also gets a folder in it. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static atomic_int next;
static int runs;
static char *simulator, *scratch;

static void run(int number) {
    char folder[1024] = "", input[1100], output[1100], text[64];
    posix_spawn_file_actions_t actions;
    if (scratch) {
        snprintf(folder, sizeof folder, "%s/%d/", scratch, number);
        mkdir(folder, 0777);
        posix_spawn_file_actions_init(&actions);
        posix_spawn_file_actions_addchdir_np(&actions, folder);
    }
    int start = snprintf(input, sizeof input, "%s", folder);
    snprintf(input + start, sizeof input - start, "in-%d", number);
    snprintf(output, sizeof output, "%sout-%d", folder, number);
    int file = open(input, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666), status;
    if (write(file, text, snprintf(text, sizeof text, "%.14f\n", (double) number / runs)) < 0) exit(1);
    close(file);
    char *arguments[] = {simulator, input + start, output + start, NULL};
    pid_t pid;
    if (posix_spawn(&pid, simulator, scratch ? &actions : NULL, NULL, arguments, environ)) exit(1);
    if (waitpid(pid, &status, 0) < 0 || status) exit(1);
    file = open(output, O_RDONLY | O_CLOEXEC);
    ssize_t size = read(file, text, sizeof text - 1);
    close(file);
    if (size <= 0) exit(1);
    text[size] = 0;
    if (strtod(text, NULL) < 0) exit(1);
    unlink(input);
    unlink(output);
    if (scratch) {
        rmdir(folder);
        posix_spawn_file_actions_destroy(&actions);
    }
}

static void *work(void *nothing) {
    for (int number; (number = atomic_fetch_add(&next, 1)) < runs;) run(number);
    return nothing;
}

int main(int count, char **arguments) {
    pthread_t threads[64];
    int workers = count < 4 ? 0 : atoi(arguments[2]);
    if (workers < 1 || workers > 64) return 2;
    runs = atoi(arguments[1]), simulator = arguments[3], scratch = arguments[4];
    for (int k = 0; k < workers; k++) pthread_create(&threads[k], NULL, work, NULL);
    for (int k = 0; k < workers; k++) pthread_join(threads[k], NULL);
}
