# Writing and removing files without the GIL.

from cpython.bytes cimport PyBytes_AsString
from libc.errno cimport EINTR, ENOENT, errno
from libc.stdlib cimport calloc, free
from posix.fcntl cimport O_CREAT, O_TRUNC, O_WRONLY, open
from posix.unistd cimport close, rmdir, unlink, write


cdef extern from "<fcntl.h>" nogil:
    enum: O_CLOEXEC


cdef struct File:
    const char *path
    const char *content
    size_t size
    int mode


cdef inline int write_file(File *file) noexcept nogil:
    cdef int descriptor = open(file.path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, file.mode), error = 0
    cdef size_t done = 0
    cdef ssize_t count
    if descriptor < 0:
        return errno
    while done < file.size and not error:
        count = write(descriptor, file.content + done, file.size - done)
        if count >= 0:
            done += count
        elif errno != EINTR:
            error = errno
    # A network file system reports a full disk only here.
    if close(descriptor) and not error and errno != EINTR:
        error = errno
    return error


cdef inline bint unlink_all(char **paths, const char *folder) noexcept nogil:
    cdef Py_ssize_t place = 0
    cdef bint gone = True
    while paths[place] != NULL:
        if unlink(paths[place]) and errno != ENOENT:
            gone = False
        place += 1
    return gone and (folder == NULL or rmdir(folder) == 0 or errno == ENOENT)


cdef inline char **strings(list items) except NULL:
    """A C array of the items' own bytes: they must outlive it."""
    cdef char **array = <char **> calloc(len(items) + 1, sizeof(char *))
    cdef Py_ssize_t place
    if array == NULL:
        raise MemoryError
    try:
        for place in range(len(items)):
            array[place] = PyBytes_AsString(items[place])
    except TypeError:
        free(array)
        raise
    return array
