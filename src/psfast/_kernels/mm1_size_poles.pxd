cdef enum:
    MAX_POLES = 64

cdef struct Pole:
    # Adds weight exp(level - rate (t - size)) to the density; rate = edge + excess.
    double rate
    double excess
    double weight
    double level
    double level_error

cdef struct Poles:
    double load, slack, size, root_load, skew, edge
    Pole found[MAX_POLES]
    int count, total
    double last_angle
    # In z = sqrt(load) r the dominant pole is exp(±i angle), or -exp(∓depth).
    double angle, depth
    # |z| at the first complex pole, or 1 if no circle separates it from the dominant one.
    double second_modulus
    # All poles but the `total` real ones have size (Re s + 1 + load) at most this.
    double rest_growth

cdef void start_poles(Poles *poles, double load, double slack, double log_load,
                      double size) noexcept nogil
cdef void find_next_pole(Poles *poles) noexcept nogil
