"""The launcher: writes a run's files, starts it without a shell, waits and reads its output, without the GIL."""

import os

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.errno cimport EAGAIN, EINTR, ENOMEM, ETXTBSY, errno
from libc.signal cimport SIGCONT, SIGKILL, SIGTERM
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memmove
from posix.fcntl cimport O_NONBLOCK, O_RDONLY, open
from posix.signal cimport kill
from posix.stat cimport S_ISREG, fstat, mkdir, struct_stat
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec
from posix.types cimport pid_t
from posix.unistd cimport close, read as read_bytes, usleep
from posix.wait cimport WEXITSTATUS, WIFSIGNALED, WTERMSIG, waitpid

from calibrator_core.files cimport O_CLOEXEC, File, strings, unlink_all, write_file


cdef extern from "<poll.h>" nogil:
    struct pollfd:
        int fd
        short events
        short revents
    enum: POLLIN
    int poll(pollfd *, unsigned long, int)


cdef extern from "portable.h" nogil:
    void *add_chdir
    void look_up_calls()
    int private_pipe(int *)
    int exit_descriptor(pid_t)
    bint has_ended(pid_t)
    int spawn_in_group(pid_t *, char **, char **, const char *, const char *, int, int)


cdef enum:
    TAIL = 4096
    CHUNK = 65536
    # The places of the descriptors that a wait watches.
    STOP = 0, EXIT = 1, MESSAGES = 2, OUTPUT = 3

cdef enum State:
    C_EXITED, C_SIGNALLED, C_TIMED_OUT, C_STOPPED

EXITED, SIGNALLED, TIMED_OUT, STOPPED = C_EXITED, C_SIGNALLED, C_TIMED_OUT, C_STOPPED

# Seconds between asking a group to end and killing it. An MPI launcher needs them to end its own ranks.
cdef double GRACE = 1.0

look_up_calls()


@cython.freelist(8)
@cython.no_gc
cdef class Ending:
    cdef readonly int state, code
    cdef readonly bytes messages, output
    cdef readonly size_t size
    cdef readonly bint tidied


cdef struct Job:
    char **argv
    const char *folder
    const char *start_in
    bint create
    File *files
    Py_ssize_t count
    const char *stdin
    double timeout
    const char *read
    size_t most
    bint whole
    char **tidy
    # What came of it:
    State state
    int code
    const char *culprit
    char *output
    size_t kept, room, size
    bint found, tidied


cdef double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef void shut(int *descriptor) noexcept nogil:
    if descriptor[0] >= 0:
        close(descriptor[0])
        descriptor[0] = -1


cdef int reserve(Job *job, size_t size) noexcept nogil:
    cdef char *larger
    if size > job.room:
        size = min(max(size, 2 * job.room), job.most)
        larger = <char *> realloc(job.output, size)
        if larger == NULL:
            return ENOMEM
        job.output, job.room = larger, size
    return 0


cdef int read_file(Job *job) noexcept nogil:
    # Opened without blocking, in case a named pipe stands in the file's place.
    cdef int descriptor = open(job.read, O_RDONLY | O_NONBLOCK | O_CLOEXEC), error = 0
    cdef struct_stat status
    cdef size_t wanted = 0
    cdef ssize_t count
    if descriptor < 0:
        return 0
    if fstat(descriptor, &status) == 0 and S_ISREG(status.st_mode):
        job.found, job.size = True, status.st_size
        wanted = 0 if job.whole and job.size > job.most else min(job.size, job.most)
        error = reserve(job, wanted)
    while job.kept < wanted and not error:
        count = read_bytes(descriptor, job.output + job.kept, wanted - job.kept)
        if count > 0:
            job.kept += count
        elif count == 0:
            break
        elif errno != EINTR:
            error = errno
    close(descriptor)
    return error


cdef class Launcher:
    cdef list environment
    cdef char **variables
    cdef int stop
    cdef int[::1] group
    cdef bint portable
    # One pipe takes the messages of all this worker's runs: making one for each costs a fiftieth of a trivial run.
    cdef int messages[2]
    cdef char tail[TAIL]
    cdef size_t tail_size
    cdef char chunk[CHUNK]

    def __cinit__(self, list environment not None, int stop, int[::1] group not None, *, bint portable=False):
        self.messages[0] = self.messages[1] = -1
        if group.shape[0] != 1:
            raise ValueError("the group must be a view of one integer")
        self.environment = list(environment)
        self.variables = strings(self.environment)
        self.stop, self.group, self.portable = stop, group, portable

    def __dealloc__(self):
        self.close()
        free(self.variables)

    cdef void close(self) noexcept nogil:
        shut(&self.messages[0])
        shut(&self.messages[1])

    def run(
        self, list argv not None, bytes folder not None, list files not None=[], bint create=False,
        bytes stdin not None=b"/dev/null", double timeout=0.0, bytes read=None, size_t most=0, bint whole=False,
        list tidy=None,
    ):
        cdef Job job = Job(
            NULL, folder, folder, create, NULL, len(files), stdin, timeout, NULL, most, whole, NULL,
            C_EXITED, 0, NULL, NULL, 0, 0, 0, read is None, False,
        )
        cdef Py_ssize_t place
        cdef int error
        cdef bytes path, content
        cdef Ending ending = Ending.__new__(Ending)
        if not argv:
            raise ValueError("there is no program to run")
        if self.portable or add_chdir == NULL:
            argv = [b"/bin/sh", b"-c", b'cd "$0" && exec "$@"', folder, *argv]
            job.start_in = NULL
        if read is not None:
            job.read = read
        try:
            job.argv = strings(argv)
            if tidy is not None:
                job.tidy = strings(tidy)
            job.files = <File *> calloc(job.count + 1, sizeof(File))
            if job.files == NULL:
                raise MemoryError
            for place in range(job.count):
                path, content, mode = files[place]
                job.files[place] = File(path, content, len(content), mode)
            with nogil:
                error = self.carry_out(&job)
            if error:
                raise OSError(error, os.strerror(error), os.fsdecode(<bytes> job.culprit))
            ending.state, ending.code, ending.size, ending.tidied = job.state, job.code, job.size, job.tidied
            ending.messages = self.tail[:self.tail_size]
            ending.output = PyBytes_FromStringAndSize(job.output, job.kept) if job.found else None
            return ending
        finally:
            free(job.argv)
            free(job.tidy)
            free(job.files)
            free(job.output)

    cdef int carry_out(self, Job *job) noexcept nogil:
        cdef int error
        cdef Py_ssize_t place
        cdef pollfd stop = pollfd(self.stop, POLLIN, 0)
        self.tail_size = 0
        if poll(&stop, 1, 0) > 0:
            job.state = C_STOPPED
            return 0
        job.culprit = job.folder
        if job.create and mkdir(job.folder, 0o777):
            return errno
        for place in range(job.count):
            job.culprit = job.files[place].path
            error = write_file(&job.files[place])
            if error:
                return error
        job.culprit = job.argv[0]
        error = self.launch(job)
        if not error and job.read != NULL:
            job.culprit = job.read
            error = read_file(job)
        if not error and job.tidy != NULL and job.state == C_EXITED and job.code == 0 and job.kept:
            job.tidied = unlink_all(job.tidy, job.folder if job.create else NULL)
        return error

    cdef int launch(self, Job *job) noexcept nogil:
        cdef int *messages = self.messages
        cdef int output[2]
        cdef pollfd watched[4]
        cdef pid_t pid = 0
        cdef int error = 0, attempt
        cdef bint captured = job.read == NULL and job.most > 0
        output[0] = output[1] = -1
        if (messages[0] < 0 and private_pipe(messages)) or (captured and private_pipe(output)):
            error = errno
        for attempt in range(0 if error else 10):
            error = spawn_in_group(
                &pid, job.argv, self.variables, job.start_in, job.stdin, output[1] if captured else messages[1],
                messages[1],
            )
            # A program that was just written is busy while another worker's child still holds its descriptor.
            if error != ETXTBSY and error != EAGAIN:
                break
            usleep(1000 << attempt)
        if not error:
            self.group[0] = pid
        watched[STOP] = pollfd(self.stop, POLLIN, 0)
        watched[EXIT] = pollfd(-1 if error or self.portable else exit_descriptor(pid), POLLIN, 0)
        # Where the exit is announced, our ends stay open: the pipes' closing would wake this thread once more.
        if watched[EXIT].fd < 0:
            shut(&messages[1])
            shut(&output[1])
        watched[MESSAGES] = pollfd(messages[0], POLLIN, 0)
        watched[OUTPUT] = pollfd(output[0], POLLIN, 0)
        if not error:
            error = self.follow(job, pid, watched)
        messages[0] = watched[MESSAGES].fd
        # After anything unusual, what is left of the run might still write there.
        if error or job.state != C_EXITED or job.code or self.tail_size or messages[1] < 0:
            self.close()
        shut(&watched[EXIT].fd)
        shut(&watched[OUTPUT].fd)
        shut(&output[1])
        return error

    cdef int follow(self, Job *job, pid_t pid, pollfd *watched) noexcept nogil:
        """Wait for the program, emptying its pipes, and then end whatever is left of its group."""
        cdef double deadline = now() + job.timeout if job.timeout > 0 else 0.0
        cdef int error = 0, status = 0, pause = 0, wait, place, turn
        while not error:
            wait = <int> min(max(deadline - now(), 0.0) * 1000 + 1, 1e6) if deadline else -1
            if watched[EXIT].fd < 0:
                # Nothing announces the exit here, but the pipes usually close just before it.
                pause = min(pause + 1, 50)
                wait = pause if wait < 0 else min(wait, pause)
            if poll(watched, 4, wait) < 0:
                continue
            for place in range(MESSAGES, OUTPUT + 1):
                if watched[place].revents and self.drain(job, &watched[place], place == OUTPUT) < 0:
                    error = ENOMEM
                if watched[place].revents and watched[place].fd < 0:
                    pause = 0
            if watched[STOP].revents:
                # A batch system signals the simulators too, so even a run that has just ended is not believed.
                watched[STOP].fd = -1
                job.state = C_STOPPED
            elif watched[EXIT].revents or (watched[EXIT].fd < 0 and has_ended(pid)):
                break
            elif not deadline or now() < deadline:
                continue
            elif job.state != C_EXITED:
                break
            else:
                job.state = C_TIMED_OUT
            kill(-pid, SIGTERM)
            kill(-pid, SIGCONT)
            deadline = now() + GRACE
        kill(-pid, SIGKILL)
        if job.state != C_EXITED or error:
            kill(pid, SIGKILL)  # It may have left its group.
        self.group[0] = 0
        while waitpid(pid, &status, 0) < 0:
            if errno != EINTR:
                return errno
        # Bounded, because a process that left the group could go on writing.
        for place in range(MESSAGES, OUTPUT + 1):
            for turn in range(64):
                if watched[place].fd < 0:
                    break
                wait = self.drain(job, &watched[place], place == OUTPUT)
                if wait <= 0:
                    error = ENOMEM if wait else error
                    break
        if job.state == C_EXITED and WIFSIGNALED(status):
            job.state, job.code = C_SIGNALLED, WTERMSIG(status)
        elif job.state == C_EXITED:
            job.code = WEXITSTATUS(status)
        return error

    cdef int drain(self, Job *job, pollfd *pipe, bint captured) noexcept nogil:
        """Take one chunk from a pipe, and close it at its end. Returns the chunk's size, or -1 without memory."""
        cdef ssize_t count = read_bytes(pipe.fd, self.chunk, CHUNK)
        cdef size_t part, stay
        if count == 0:
            shut(&pipe.fd)
        if count <= 0:
            return 0
        if captured:
            part = min(<size_t> count, job.most - job.kept)
            if reserve(job, job.kept + part):
                return -1
            memcpy(job.output + job.kept, self.chunk, part)
            job.kept += part
            job.size += count
        else:
            part = min(<size_t> count, <size_t> TAIL)
            stay = min(self.tail_size, TAIL - part)
            memmove(self.tail, &self.tail[0] + (self.tail_size - stay), stay)
            memcpy(&self.tail[0] + stay, &self.chunk[0] + (count - part), part)
            self.tail_size = stay + part
        return count
