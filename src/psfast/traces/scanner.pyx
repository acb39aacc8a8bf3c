"""Reads runs of ordinary rows, and stops at any row that rows.py might judge otherwise."""

from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memchr, memcmp

ctypedef const unsigned char* Text

cdef enum:
    # As numbers.Form.
    WHOLE, POINT, COMMA, GROUPED_POINT, GROUPED_COMMA, DOUBTFUL_POINT, DOUBTFUL_COMMA, OTHER

cdef enum:
    LONGEST_NUMBER = 64
    NO_DELIMITER = 256

cdef double[23] POWERS = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11,
    1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
]


cdef inline bint is_digit(unsigned char c) noexcept:
    return c'0' <= c <= c'9'


cdef inline bint is_letter(unsigned char c) noexcept:
    return c'a' <= (c | 32) <= c'z'


cdef inline Text past_digits(Text p, Text end) noexcept:
    while p < end and is_digit(p[0]):
        p += 1
    return p


cdef inline bint is_group(Text p, Text end) noexcept:
    return p < end and past_digits(p + 1, end) == p + 4


cdef int parse(Text start, Text end, double* value) except -1:
    """The form of the number, or OTHER."""
    cdef Text p = past_digits(start, end)
    cdef Text point
    cdef unsigned char group = 0, mark = 0
    cdef bint may_group = 1 <= p - start <= 3 and start[0] != c'0'
    cdef int form = WHOLE, length = 0, places = 0
    cdef uint64_t digits = 0
    cdef char[LONGEST_NUMBER + 1] plain
    if p == start or end - start > LONGEST_NUMBER:
        return OTHER
    if may_group and is_group(p, end) and p[0] in b".,' ":
        if p[0] in b".," and p + 4 == end:
            form = DOUBTFUL_POINT if p[0] == c'.' else DOUBTFUL_COMMA
        elif p[0] in b"' " or p[4] in b".,":
            group = p[0]
            while is_group(p, end) and p[0] == group:
                p += 4
            if group in b".,":
                form = GROUPED_POINT if group == c',' else GROUPED_COMMA
    point = p
    if p < end and p[0] in b".," and p[0] != group:
        mark = p[0]
        p = past_digits(p + 1, end)
        places = p - point - 1
        if places == 0:
            return OTHER
        if form == WHOLE:
            form = POINT if mark == c'.' else COMMA
    while start < p:
        if is_digit(start[0]):
            digits = digits * 10 + (start[0] - c'0')
            plain[length] = start[0]
            length += 1
        elif start == point:
            plain[length] = c'.'
            length += 1
        start += 1
    if p == end and length <= 19 and digits <= 2ULL ** 53:
        # Both numbers are exact, so the one division rounds correctly.
        value[0] = <double>digits / POWERS[places]
        return form
    if p < end:
        if (p[0] | 32) != c'e' or p + 1 == end:
            return OTHER
        point = p + 1 + (p[1] in b"+-")
        if point == end or past_digits(point, end) != end:
            return OTHER
    while p < end:
        plain[length] = p[0]
        length += 1
        p += 1
    plain[length] = 0
    value[0] = PyOS_string_to_double(plain, NULL, NULL)
    return form if 0 < value[0] < INFINITY or (value[0] == 0 and is_zero(plain)) else OTHER


cdef bint is_zero(const char* p) noexcept:
    while p[0] in b"0.":
        p += 1
    return not is_digit(p[0])


cdef class Scanner:
    cdef int delimiter
    cdef Py_ssize_t column, least, most, longest
    cdef bint quotes, comments
    cdef frozenset labels
    cdef unsigned char[1024] label_starts

    def __init__(self, str delimiter, column, least, most, longest, quotes, comments, labels):
        self.delimiter = ord(delimiter) if delimiter else NO_DELIMITER
        self.column, self.least, self.most, self.longest = column, least, most, longest
        self.quotes, self.comments = quotes, comments
        self.labels = frozenset([label.split()[0].encode() for label in labels])
        for label in self.labels:
            self.label_starts[(label[0] & 31) << 5 | label[1] & 31] = True

    def scan(
        self, bytes block, Py_ssize_t offset, double[::1] values, unsigned char[::1] forms,
        Py_ssize_t count, unsigned int known_forms, bytes unit,
    ):
        cdef Text base = block
        cdef Text p = base + offset
        cdef Text stop = base + len(block)
        cdef Text end
        cdef Text first = NULL
        cdef Text last = NULL
        cdef Py_ssize_t blanks = 0, trailing_blanks = 0, unit_size = len(unit)
        cdef int form
        while p < stop and count < values.shape[0]:
            end = <Text>memchr(p, c'\n', stop - p)
            if end == NULL or end - p > self.longest:
                break
            if self.is_blank(p, end):
                blanks += 1
                trailing_blanks += 1
                p = end + 1
                continue
            if memchr(p, 0, end - p) or not self.find_cell(p, end, &first, &last):
                break
            if unit_size:
                if last - first <= unit_size or memcmp(last - unit_size, <Text>unit, unit_size):
                    break
                last -= unit_size
                last -= (last - 1)[0] == c' '
            form = parse(first, last, &values[count])
            if not known_forms >> form & 1:
                break
            forms[count] = form
            count += 1
            trailing_blanks = 0
            p = end + 1
        return p - base, count, blanks, trailing_blanks

    cdef inline bint is_blank(self, Text p, Text end) noexcept:
        while p < end and (p[0] == self.delimiter or p[0] in b" \t"):
            p += 1
        return p == end and self.delimiter != c'/'

    cdef int find_cell(self, Text p, Text end, Text* first, Text* last) except -1:
        """Whether the row is ordinary. If so, the bounds of its size, without quotes or spaces."""
        cdef Py_ssize_t place = 0
        cdef bint spaced = self.delimiter == c' '
        cdef Text start
        cdef Text stop
        while True:
            while p[0] == c' ' or (spaced and p[0] == c'\t'):
                p += 1
            if spaced and p == end:
                break
            if place == 0 and self.comments and (p[0] == c'#' or p[0] == p[1] == c'/'):
                return False
            if self.quotes and p[0] == c'"':
                start = p = p + 1
                while p < end and (p[0] != c'"' or p[1] == c'"'):
                    p += 1 + (p[0] == c'"')
                if p == end:
                    return False
                stop = p
                p += 1
                if p < end and p[0] != self.delimiter:
                    return False
            else:
                start = p
                while p < end and p[0] != self.delimiter and not (spaced and p[0] == c'\t'):
                    p += 1
                stop = p
            while start < stop and start[0] == c' ':
                start += 1
            while start < stop and (stop - 1)[0] == c' ':
                stop -= 1
            if place == self.column:
                first[0], last[0] = start, stop
            elif start < stop and self.is_special(start, stop):
                return False
            place += 1
            if p == end:
                break
            p += 1
        return self.least <= place <= self.most

    cdef inline int is_special(self, Text start, Text stop) except -1:
        """Whether a cell may be a total's label, or starts with what Python would strip."""
        cdef Text p = start
        if not is_letter(start[0]):
            return start[0] < c' ' or may_be_space(start)
        if not self.label_starts[(start[0] & 31) << 5 | start[1] & 31]:
            return False
        while p < stop and is_letter(p[0]):
            p += 1
        if p < stop and p[0] > c' ' and p[0] < 128 and p[0] not in b":(":
            return False
        return (<const char*>start)[:p - start].lower() in self.labels


cdef inline bint may_be_space(Text p) noexcept:
    """Unicode's spaces and the byte-order mark start so, in UTF-8 or in a code page."""
    return p[0] in (0xa0, 0xc2, 0xe1, 0xe2, 0xef) or (p[0] == 0xe3 and p[1] == 0x80)
