"""The calls on files that every run makes, with no more turns at the GIL than they need."""

from cpython.exc cimport PyErr_SetFromErrno
from libc.errno cimport EINTR, errno
from libc.stdlib cimport free
from posix.types cimport off_t
from posix.unistd cimport pwrite


def remove(list files not None, bytes folder=None):
    cdef char **paths = strings(files)
    cdef const char *parent = NULL
    cdef bint gone
    if folder is not None:
        parent = folder
    with nogil:
        gone = unlink_all(paths, parent)
    free(paths)
    return gone


def write_at(int descriptor, bytes data not None, off_t offset):
    cdef const char *start = data
    cdef Py_ssize_t done = 0, count
    while done < len(data):
        count = pwrite(descriptor, start + done, len(data) - done, offset + done)
        if count >= 0:
            done += count
        elif errno != EINTR:
            PyErr_SetFromErrno(OSError)
