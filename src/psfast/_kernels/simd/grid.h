/* Inversion by one fixed rule at many times, with the vectors running across the times. */

/* A transform's value, and its rounding error in units of 2^-53. */
typedef struct {
    cvec value;
    vec noise;
} sample;

INLINE double node_norm(const ps_rule_node *w) { return w->re * w->re + w->im * w->im; }

/* With the rounding of the sum that the value joins. */
INLINE vec noise_in_sum(sample at) { return at.noise + 8 * z_size(at.value); }

/* A model's whole transform on a rule. For each vector of times, with scale = 1/time, `start` may
   prepare the `state`. Then `take` gives the value at s, for node g of each group of GROUP nodes in
   turn. It leaves in `noise` a `noise_in_sum` that stands for each node of the group. */
typedef struct {
    void (*start)(const ps_transform *, const ps_rule *, double abscissa, vec scale, void *state);
    cvec (*take)(const ps_transform *, const ps_rule_node *group, int g, cvec s, void *state,
                 vec *noise);
    void *state;
} sampler;

/* A ps_grid_loop. `is_line` is the rule's. The sampler is inlined, so the nodes and the sums stay
   in registers. */
INLINE void invert_grid(sampler model, int is_line, const ps_rule *rule, const ps_transform *f,
                        double abscissa, int n, const double *time, double *value, double *error) {
    EACH_VECTOR(i, n) {
        vec scale = 1 / load(time + i), noise = splat(0), sum[PS_RULE_SUMS] = {0};
        vec line = abscissa + rule->node[0].re * scale, each_noise = splat(0);
        if (model.start) model.start(f, rule, abscissa, scale, model.state);
        for (const ps_rule_node *group = rule->node; group < rule->node + rule->count;
             group += GROUP) {
            EACH_IN_GROUP(g) {
                const ps_rule_node *node = group + g;
                cvec s = {is_line ? line : abscissa + node->re * scale, node->im * scale};
                cvec at = model.take(f, group, g, s, model.state, &each_noise);
                vec real = node->weight_re * at.re, imaginary = -node->weight_im * at.im;
                vec term = !is_line ? real + imaginary : g % 2 ? imaginary : real;
                for (int j = 0; j < (is_line ? PS_RULE_SUMS : 2); j++)
                    sum[j] += node->share[j] * term;
            }
            double weights = (group[0].weight_size + group[1].weight_size)
                             + (group[2].weight_size + group[3].weight_size);
            noise += weights * each_noise;
        }
        vec aliasing = vabs(sum[PS_RULE_ALIASING]), total = sum[PS_RULE_VALUE];
        aliasing *= at_most(2 * at_least(aliasing / vabs(total), splat(rule->damping)), splat(1));
        vec change = vabs(sum[PS_RULE_CHANGE]) + vabs(sum[PS_RULE_SECOND_CHANGE]);
        store(value + i, scale * total);
        store(error + i, scale * (change + aliasing + ULP * noise));
    }
}

/* lost/(total - lost), or infinity for a sum that is mostly error. */
INLINE vec relative_error(vec total, vec lost) {
    return pick((lost < 0.5 * total) & (total < INFINITY), lost / (total - lost), splat(INFINITY));
}

/* From the sf or pdf times exp(rate time), with its absolute error, to the measure in the user's
   unit of time, with its error on the scale of the tolerance. */
static void unshift(int measure, double rate, double unit, double omitted, int n,
                    const double *time, double *value, double *error) {
    EACH_VECTOR(i, n) {
        vec shifted = load(value + i), lost = load(error + i) + omitted, result;
        vec decay = rate * load(time + i), slip = 8 * ULP * (1 + decay);
        /* The factor comes in halves, since it may underflow where the product does not. */
        vec half = vexp(-0.5 * decay);
        if (measure == PS_CDF) {
            result = at_most(1 - shifted * half * half, splat(1));
            lost = 1.1 * (lost + slip * vabs(shifted)) * half * half;
            lost = relative_error(result, lost + 2 * ULP);
        } else if (measure == PS_LOGSF) {
            result = at_most(vlog(shifted) - decay, splat(0));
            lost = (relative_error(shifted, lost) + slip) / at_least(-result, splat(1)) + 2 * ULP;
            lost = pick(shifted < 0x1p-1022, splat(INFINITY), lost);
        } else {
            result = (measure == PS_PDF ? shifted / unit : shifted) * half * half;
            if (measure == PS_SF) result = at_most(result, splat(1));
            lost = relative_error(shifted, lost) + slip;
        }
        store(value + i, result), store(error + i, lost);
    }
}
