/* What the launcher needs of the system that not every POSIX system has. Newer calls are looked up at run time,
   so that one build serves old and new C libraries. */

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/syscall.h>
#endif

static int (*add_chdir)(posix_spawn_file_actions_t *, const char *);
static int (*add_closefrom)(posix_spawn_file_actions_t *, int);

static void look_up_calls(void) {
    add_chdir = dlsym(RTLD_DEFAULT, "posix_spawn_file_actions_addchdir_np");
    add_closefrom = dlsym(RTLD_DEFAULT, "posix_spawn_file_actions_addclosefrom_np");
}

/* A pipe that no other child inherits, and whose reading end never blocks. */
static int private_pipe(int ends[2]) {
#ifdef __linux__
    if (pipe2(ends, O_CLOEXEC)) return -1;
#else
    if (pipe(ends)) return -1;
    fcntl(ends[0], F_SETFD, FD_CLOEXEC);
    fcntl(ends[1], F_SETFD, FD_CLOEXEC);
#endif
    return fcntl(ends[0], F_SETFL, O_NONBLOCK);
}

/* A descriptor that becomes readable when the process ends, or -1 where there is none. */
static int exit_descriptor(pid_t pid) {
#ifdef SYS_pidfd_open
    return (int) syscall(SYS_pidfd_open, pid, 0);
#else
    return -1;
#endif
}

/* The process is left unreaped, so that its number cannot pass to another while its group is being ended. */
static int has_ended(pid_t pid) {
    siginfo_t info;
    info.si_pid = 0;
    if (waitid(P_PID, pid, &info, WEXITED | WNOHANG | WNOWAIT)) return errno != EINTR;
    return info.si_pid != 0;
}

/* Start a program in a process group of its own, with default signals. Returns 0 or an error number. */
static int spawn_in_group(pid_t *pid, char **argv, char **environment, const char *folder, const char *input,
                          int output, int messages) {
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t signals;
    int error = posix_spawn_file_actions_init(&actions);
    if (error) return error;
    posix_spawnattr_init(&attributes);
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    sigfillset(&signals);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setpgroup(&attributes, 0);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    error = posix_spawn_file_actions_adddup2(&actions, output, 1);
    if (!error) error = posix_spawn_file_actions_adddup2(&actions, messages, 2);
    if (!error) error = posix_spawn_file_actions_addopen(&actions, 0, input, O_RDONLY, 0);
    if (!error && folder) error = add_chdir(&actions, folder);
    if (!error && add_closefrom) error = add_closefrom(&actions, 3);
    if (!error) error = posix_spawn(pid, argv[0], &actions, &attributes, argv, environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return error;
}
