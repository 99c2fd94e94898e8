/*
 * A point's need is the mean square of its influence on the risk, and the best density is the law
 * times the root of the need. Needs are found from the sketch, with its scatter, on a cheap survey
 * that reaches far along every plane. Each plane gets a part with the best density along its
 * normal. Some points always follow the law, which bounds the weights, and some the law widened,
 * which finds tails that the sketch lacks.
 */
#include "core/solvers/report/aiming.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/risk/chance.h"
#include "core/solvers/report/estimate.h"

enum { SURVEY_POINTS = 512, NODES = 7, SHARE_STEPS = 12, MOST_PARTS = MOST_PLANES + 2 };
static const double NODE_SPACING = 1.1, SURVEY_WIDTH = 3.5, HINT_WIDTH = 2.5;
/* The law is widened by a factor between the last two, or not at all if the first is too dear. */
static const double NARROWEST = 1.2, LEAST_WANTED = 1.4, WIDEST = 2.2;
/* A widened law whose weights stay below this needs no part that follows the law itself. */
static const double HARMLESS_WEIGHT = 4.5;
/* The least shares of the law and of the widened law. The second grows as the sketch fails. */
static const double LAW_SHARE = 0.05, WIDE_SHARE = 0.22, DOUBT_SHARE = 0.4;
/* Densities are smoothed by this much along z, since the tail's edge is not known exactly. */
static const double BLUR = 0.3, CHANCE_BLUR = 0.22;
/* The chance that exploring assumes of a threshold. */
static const double USUAL_RARITY = 1e-5;
/* A limit's own chance is worth this much of its quantile's need, up to this index. */
static const double LIMIT_NEED = 0.5, FARTHEST_LIMIT = 7.5;
/* Parts across which a tail is wider or narrower than the law, by this many errors, follow it. */
static const double WIDTH_ERRORS = 3, NARROWEST_PART = 0.75;
enum { WIDTH_ROUNDS = 6 };

/* ---- Exploring ---- */

/* About the probability of the outcomes that carry the measure. */
static double rarity_of(const tailopt_risk *risk)
{
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    double rarity = 1 - risk_level(risk);
    if (!risk_is_convex(risk)) {
        return rarity == 1 ? USUAL_RARITY : fmin(rarity, 1 - rarity);
    }
    for (size_t k = 0, count = risk_parts(risk, parts); k < count; k++) {
        if (!risk_is_neutral(&parts[k])) {
            const tailopt_measure measure = parts[k].measure;
            const bool tilted = measure == TAILOPT_ENTROPIC || measure == TAILOPT_EVAR;
            rarity = fmin(rarity, tilted ? 0.02 : 0.3);
        }
    }
    return rarity;
}

/* The furthest points should lie one deviation beyond the rarest outcome that matters, and not much
 * more, since models fail there. A width s also gives weights the mean square
 * (s^2 / sqrt(2 s^2 - 1))^drivers, which only a rare tail repays. */
static double width_for(double rarity, size_t drivers, size_t size)
{
    const double once = 1 / ((double)size + 10);
    const double wanted = (normal_quantile(rarity * once) - 1) / normal_quantile(once);
    const double cost = pow(1.5 * pow(rarity, -0.3), 2 / (double)drivers);
    const double affordable = sqrt(cost + sqrt(cost * cost - cost));
    return affordable < NARROWEST ? 1 : fmin(fmin(fmax(wanted, LEAST_WANTED), WIDEST), affordable);
}

/* Appends a normal part, `along` wide in its direction and `across` wide in the others. */
static void add_normal_part(sample_proposal *proposal, double share, const double *direction,
                            double along, double across)
{
    proposal_part *part = &proposal->parts[proposal->count++];
    *part = (proposal_part){.share = share, .direction = direction, .width = across};
    proposal_part_add_normal(part, 1, along);
    proposal_part_finish(part);
}

static void add_widened_law(sample_proposal *proposal, double share, size_t drivers, double width)
{
    add_normal_part(proposal, share, NULL, width, drivers > 1 ? width : 1);
}

static bool allocate_parts(sample_proposal *proposal, size_t room, arena *memory)
{
    *proposal = (sample_proposal){.parts = arena_alloc(memory, room, sizeof *proposal->parts)};
    return proposal->parts != NULL;
}

tailopt_status aiming_explore(const tailopt_risk *risk, size_t drivers, size_t size,
                              const double *hint, arena *memory, exploration *exploring)
{
    sample_proposal *proposal = &exploring->proposal;
    if (!allocate_parts(proposal, 3, memory)) {
        return TAILOPT_NO_MEMORY;
    }
    const double rarity = rarity_of(risk), width = width_for(rarity, drivers, size);
    exploring->width = width;
    const bool harmless = width > 1 && pow(width, (double)drivers) <= HARMLESS_WEIGHT;
    /* With so few drivers, widening reaches the tail in every direction. */
    const double hinted = hint && drivers > 1 && !harmless ? 0.4 : 0;
    const double wide = width == 1 ? 0 : (1 - hinted) * (harmless ? 1 : rarity < 1 ? 0.7 : 0.5);
    if (wide > 0) {
        add_widened_law(proposal, wide, drivers, width);
    }
    if (hinted > 0) {
        add_normal_part(proposal, hinted, hint, HINT_WIDTH, 1);
    }
    if (proposal->count > 0 && !harmless) {
        add_widened_law(proposal, 1 - wide - hinted, drivers, 1);
    }
    return TAILOPT_OK;
}

void aiming_part_towards(const double *direction, double place, proposal_part *part)
{
    static const double BEFORE = 2, BEYOND = 0.5;
    *part = (proposal_part){.direction = direction, .width = 1};
    for (size_t knot = 0; knot < PROPOSAL_KNOTS; knot++) {
        const double past = copysign(1, place) * knot_place(knot) - fabs(place);
        part->density[knot] = past > -BEFORE && past < BEYOND;
    }
    proposal_part_add_normal(part, 0.02 * (BEFORE + BEYOND), 1.5);
    proposal_part_finish(part);
}

/* ---- The survey ---- */

typedef struct {
    double weight, value, square;
    size_t plane;
    double z[MOST_PLANES + 1]; /* along each plane's normal, and then the first driver */
    double explored;           /* the exploring proposal's density over the law's */
    double need, residual_need, own_need;
    double ratios[MOST_PARTS]; /* each part's density over the law's */
} survey_point;

typedef struct {
    const sketch *fit;
    const sample_proposal *exploring;
    size_t drivers, planes, sharing;
    const double *directions[MOST_PLANES];
    double blur;
    double widths[MOST_PLANES]; /* across them */
    survey_point *points;       /* [SURVEY_POINTS] */
} survey;

static void take_point(void *context, size_t index, const double *u, double weight)
{
    const survey *seen = context;
    survey_point *point = &seen->points[index];
    *point = (survey_point){.weight = weight};
    point->value = sketch_value(seen->fit, u, &point->plane);
    point->square = cblas_ddot(seen->drivers, u, 1, u, 1);
    point->z[seen->planes] = u[0];
    for (size_t k = 0; k < seen->planes; k++) {
        const double *direction = seen->directions[k];
        point->z[k] = direction ? cblas_ddot(seen->drivers, direction, 1, u, 1) : u[0];
    }
    const sample_proposal *exploring = seen->exploring;
    point->explored = exploring->count > 0 ? 1 / proposal_weight(exploring, seen->drivers, u) : 1;
}

/* A plane without slope has no direction, and takes the first driver's. */
static void find_directions(survey *seen, double *units)
{
    for (size_t k = 0; k < seen->planes; k++) {
        const double *normal = seen->fit->shape.normals + k * seen->drivers;
        const double length = cblas_dnrm2(seen->drivers, normal, 1);
        seen->widths[k] = 1;
        if (seen->drivers > 1 && isnormal(length)) {
            cblas_daxpy(seen->drivers, 1 / length, normal, 1, units + k * seen->drivers, 1);
            seen->directions[k] = units + k * seen->drivers;
        }
    }
}

static tailopt_status make_survey(const random_inputs *inputs, double width, arena *scratch,
                                  survey *seen)
{
    sample_proposal reaching;
    if (!allocate_parts(&reaching, MOST_PARTS, scratch)) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t k = 0; k < seen->planes; k++) {
        add_normal_part(&reaching, 0.75 / (double)seen->planes, seen->directions[k], SURVEY_WIDTH,
                        seen->widths[k]);
    }
    add_widened_law(&reaching, 0.25, seen->drivers, width);
    const sample_design design = {.kind = SAMPLE_SOBOL, .proposal = &reaching};
    return sample_visit(inputs, &design, SURVEY_POINTS, take_point, seen);
}

static double node_place(size_t node)
{
    return NODE_SPACING * ((double)node - (NODES - 1) / 2.0);
}

/* Each point stands for NODES losses across its scatter. */
typedef struct {
    loss_sample losses;
    double masses[NODES]; /* summing to 1 */
    double *influence;    /* [losses.count] */
} scattered;

static bool scatter_points(const survey *seen, arena *scratch, scattered *spread)
{
    const size_t count = (size_t)SURVEY_POINTS * NODES;
    double *values = arena_doubles(scratch, count), *weights = arena_doubles(scratch, count);
    *spread =
        (scattered){{count, values, weights, SURVEY_POINTS}, {0}, arena_doubles(scratch, count)};
    for (size_t node = 0; node < NODES; node++) {
        spread->masses[node] = exp(-node_place(node) * node_place(node) / 2);
    }
    cblas_dscal(NODES, 1 / sum_of_sizes(NODES, spread->masses, 1), spread->masses, 1);
    for (size_t i = 0; i < SURVEY_POINTS && !scratch->failed; i++) {
        const survey_point *point = &seen->points[i];
        const double scatter = sketch_scatter(seen->fit, point->value);
        for (size_t node = 0; node < NODES; node++) {
            values[i * NODES + node] = point->value + scatter * node_place(node);
            weights[i * NODES + node] = point->weight * spread->masses[node];
        }
    }
    return !scratch->failed;
}

/* Adds the needs of a measure whose influences count in this unit. */
static tailopt_status add_needs(const tailopt_risk *risk, const survey *seen,
                                const scattered *spread, double unit)
{
    const loss_sample *losses = &spread->losses;
    TRY(risk_influence(risk, losses, spread->influence));
    /* The bulk's influence is the same for every term that shares the sample, so all share it. */
    double bulk;
    TRY(risk_quantile(&(loss_sample){losses->count, spread->influence, losses->weights, 0}, 0.5,
                      &bulk));
    bulk *= (1 - 1 / (double)seen->sharing) / unit;
    for (size_t i = 0; i < SURVEY_POINTS; i++) {
        survey_point *point = &seen->points[i];
        double mean = 0, need = 0;
        for (size_t node = 0; node < NODES; node++) {
            const double effect = spread->influence[i * NODES + node] / unit;
            mean += spread->masses[node] * effect;
            need += spread->masses[node] * effect * effect;
        }
        point->need += need;
        point->own_need += fmax(need - 2 * bulk * mean + bulk * bulk, 0);
        point->residual_need += need - CONTROL_SHARE * (2 - CONTROL_SHARE) * mean * mean;
    }
    return TAILOPT_OK;
}

static tailopt_risk chance_of_passing(double threshold)
{
    return (tailopt_risk){TAILOPT_PROBABILITY, .threshold = threshold};
}

/* These are in units of the reliability index. */
static tailopt_status add_chance_needs(const aim_goal *goal, const survey *seen,
                                       const scattered *spread, term_aim *aim)
{
    tail_edge own, limit;
    TRY(chance_survey(goal->risk, &spread->losses, &own));
    tailopt_risk passing = chance_of_passing(own.edge);
    TRY(add_needs(&passing, seen, spread, density_of_index(own.index)));
    aim->edge = own.edge;
    aim->spread = fmax(aim->spread, own.slope);
    if (!isfinite(goal->limit)) {
        return TAILOPT_OK;
    }
    passing = chance_of_passing(goal->limit);
    TRY(chance_survey(&passing, &spread->losses, &limit));
    return limit.reached && fabs(limit.index) < FARTHEST_LIMIT
               ? add_needs(&passing, seen, spread, density_of_index(limit.index) / sqrt(LIMIT_NEED))
               : TAILOPT_OK;
}

static tailopt_status find_needs(const aim_goal *goal, const survey *seen, arena *scratch,
                                 term_aim *aim)
{
    scattered spread;
    if (!scatter_points(seen, scratch, &spread)) {
        return TAILOPT_NO_MEMORY;
    }
    TRY(risk_evaluate(goal->risk, &spread.losses, 0, &aim->value, NULL));
    aim->spread = shape_of(&spread.losses).spread;
    if (!risk_is_convex(goal->risk)) {
        return add_chance_needs(goal, seen, &spread, aim);
    }
    TRY(risk_quantile(&spread.losses, risk_level(goal->risk), &aim->edge));
    return add_needs(goal->risk, seen, &spread, aim->spread);
}

/* Gives the plane's part the width of the points that it needs, and says if that is news. */
static bool follow_width(survey *seen, size_t plane)
{
    double total = 0, squares = 0, across = 0;
    for (size_t i = 0; i < SURVEY_POINTS; i++) {
        const survey_point *point = &seen->points[i];
        const double mass = point->plane == plane ? point->weight * point->own_need : 0;
        total += mass;
        squares += mass * mass;
        across += mass * (point->square - point->z[plane] * point->z[plane]);
    }
    const double others = (double)seen->drivers - 1;
    const double width = fmax(sqrt(across / total / others), NARROWEST_PART);
    const double error = sqrt(squares / 2 / others) / total;
    const bool news = fabs(log(width / seen->widths[plane])) > fmin(WIDTH_ERRORS * error, 0.5);
    const bool moved = news || seen->fit->shape.is_bowed;
    seen->widths[plane] = moved && isnormal(error) ? width : seen->widths[plane];
    return news && isnormal(error);
}

/* ---- Aiming ---- */

/* The density along the plane's normal is the root of the law's times that of the need. */
static void add_aimed_part(const survey *seen, size_t plane, sample_proposal *proposal)
{
    enum { REACH = 12 }; /* of the blur, in knots */
    double needs[PROPOSAL_KNOTS + 2 * REACH] = {0}, blur[2 * REACH + 1], total = 0;
    for (size_t i = 0; i < SURVEY_POINTS; i++) {
        const survey_point *point = &seen->points[i];
        const double knot = round((point->z[plane] - knot_place(0)) / KNOT_SPACING);
        if (point->plane == plane && knot >= 0 && knot < PROPOSAL_KNOTS) {
            needs[REACH + (size_t)knot] += point->weight * point->own_need;
        }
    }
    for (int k = 0; k <= 2 * REACH; k++) {
        blur[k] = exp(-pow((k - REACH) * KNOT_SPACING / seen->blur, 2) / 2);
    }
    proposal_part *part = &proposal->parts[proposal->count++];
    *part = (proposal_part){.direction = seen->directions[plane], .width = seen->widths[plane]};
    for (size_t k = 0; k < PROPOSAL_KNOTS; k++) {
        const double z = knot_place(k), need = cblas_ddot(2 * REACH + 1, blur, 1, needs + k, 1);
        part->density[k] = sqrt(need) * exp(-z * z / 4);
        total += KNOT_SPACING * part->density[k];
    }
    proposal_part_add_normal(part, isnormal(total) ? 0.02 * total : 1, 1.5);
    proposal_part_finish(part);
}

static double mixed_ratio(const sample_proposal *proposal, const survey_point *point)
{
    double ratio = 0;
    for (size_t k = 0; k < proposal->count; k++) {
        ratio += proposal->parts[k].share * point->ratios[k];
    }
    return ratio;
}

/* What the least shares leave goes where it lowers the variance most, by multiplicative steps. */
static void share_out(const survey *seen, const double *least, sample_proposal *proposal)
{
    double spare = 1, extra[MOST_PARTS];
    for (size_t k = 0; k < proposal->count; k++) {
        spare -= least[k];
        extra[k] = 1 / (double)proposal->count;
    }
    for (int step = 0; step < SHARE_STEPS; step++) {
        double gains[MOST_PARTS] = {0}, total = 0;
        for (size_t k = 0; k < proposal->count; k++) {
            proposal->parts[k].share = least[k] + spare * extra[k];
        }
        for (size_t i = 0; i < SURVEY_POINTS; i++) {
            const survey_point *point = &seen->points[i];
            const double ratio = mixed_ratio(proposal, point);
            for (size_t k = 0; ratio > 0 && k < proposal->count; k++) {
                gains[k] += point->weight * point->own_need / ratio * (point->ratios[k] / ratio);
            }
        }
        for (size_t k = 0; k < proposal->count; k++) {
            total += extra[k] * gains[k];
        }
        for (size_t k = 0; isnormal(total) && k < proposal->count; k++) {
            extra[k] *= gains[k] / total;
        }
    }
}

static void choose_parts(const survey *seen, double width, sample_proposal *proposal)
{
    double least[MOST_PARTS] = {0};
    for (size_t k = 0; k < seen->planes; k++) {
        add_aimed_part(seen, k, proposal);
    }
    least[proposal->count] = WIDE_SHARE + DOUBT_SHARE * seen->fit->unexplained;
    add_widened_law(proposal, 0, seen->drivers, width);
    least[proposal->count] = LAW_SHARE;
    add_widened_law(proposal, 0, seen->drivers, 1);
    for (size_t i = 0; i < SURVEY_POINTS; i++) {
        survey_point *point = &seen->points[i];
        for (size_t k = 0; k < proposal->count; k++) {
            const double z = point->z[k < seen->planes ? k : seen->planes];
            point->ratios[k] =
                proposal_part_ratio(&proposal->parts[k], seen->drivers, z, point->square);
        }
    }
    share_out(seen, least, proposal);
}

static void predict_variances(const survey *seen, term_aim *aim)
{
    double bad = 0;
    for (size_t i = 0; i < SURVEY_POINTS; i++) {
        const survey_point *point = &seen->points[i];
        const double mass = point->weight / SURVEY_POINTS;
        const double ratio = mixed_ratio(&aim->proposal, point);
        if (ratio > 0 && point->explored > 0) {
            aim->explored += mass * point->need / point->explored;
            aim->aimed += mass * point->need / ratio;
            aim->controlled += mass * point->residual_need / ratio;
            if (point->value >= aim->edge) {
                bad += mass * point->need;
                aim->tail_weight += mass * point->need / ratio;
            }
        }
    }
    aim->tail_weight = bad > 0 ? aim->tail_weight / bad : 1;
}

static tailopt_status plan(const random_inputs *inputs, const aim_goal *goal, double width,
                           arena *scratch, survey *seen, term_aim *aim)
{
    bool again = true;
    for (int round = 0; again && round < WIDTH_ROUNDS; round++) {
        TRY(make_survey(inputs, width, scratch, seen));
        TRY(find_needs(goal, seen, scratch, aim));
        again = false;
        for (size_t k = 0; !risk_is_convex(goal->risk) && k < seen->planes; k++) {
            again |= follow_width(seen, k);
        }
    }
    choose_parts(seen, width, &aim->proposal);
    predict_variances(seen, aim);
    return TAILOPT_OK;
}

tailopt_status aiming_plan(const random_inputs *inputs, const aim_goal *goal, const sketch *fit,
                           const exploration *exploring, arena *memory, term_aim *aim)
{
    arena scratch = {0};
    survey seen = {.fit = fit,
                   .exploring = &exploring->proposal,
                   .drivers = inputs_drivers(inputs),
                   .planes = fit->shape.planes,
                   .sharing = goal->sharing,
                   .blur = risk_is_convex(goal->risk) ? BLUR : CHANCE_BLUR,
                   .points = arena_alloc(&scratch, SURVEY_POINTS, sizeof(survey_point))};
    double *units = arena_doubles(memory, seen.planes * seen.drivers);
    *aim = (term_aim){0};
    tailopt_status status = TAILOPT_NO_MEMORY;
    if (seen.points && units && allocate_parts(&aim->proposal, seen.planes + 2, memory)) {
        find_directions(&seen, units);
        status = plan(inputs, goal, exploring->width, &scratch, &seen, aim);
    }
    arena_release(&scratch);
    return status;
}

/* ---- Several terms ---- */

/* Parts that differ only along their direction become one, which is stratified as a whole. */
static void merge_part(sample_proposal *mixture, const proposal_part *part, double share)
{
    size_t k = 0;
    while (k < mixture->count && (mixture->parts[k].direction != part->direction ||
                                  mixture->parts[k].width != part->width)) {
        k++;
    }
    proposal_part *into = &mixture->parts[k];
    mixture->count += k == mixture->count;
    into->direction = part->direction;
    into->width = part->width;
    into->share += share;
    cblas_daxpy(PROPOSAL_KNOTS, share, part->density, 1, into->density, 1);
}

tailopt_status aiming_combine(size_t count, const sample_proposal *proposals, const double *claims,
                              arena *memory, sample_proposal *mixture)
{
    size_t room = 0;
    double total = 0, unaimed = 0;
    for (size_t t = 0; t < count; t++) {
        room += proposals[t].count;
        total += claims[t];
        unaimed += proposals[t].count == 0 ? claims[t] : 0;
    }
    if (!allocate_parts(mixture, room + 1, memory)) {
        return TAILOPT_NO_MEMORY;
    }
    if (room > 0 && unaimed > 0) {
        proposal_part law;
        add_widened_law(&(sample_proposal){0, &law}, 1, 1, 1);
        merge_part(mixture, &law, unaimed / total);
    }
    for (size_t t = 0; t < count; t++) {
        for (size_t k = 0; k < proposals[t].count; k++) {
            const proposal_part *part = &proposals[t].parts[k];
            if (part->share > 0) {
                merge_part(mixture, part, part->share * claims[t] / total);
            }
        }
    }
    for (size_t k = 0; k < mixture->count; k++) {
        proposal_part_finish(&mixture->parts[k]);
    }
    return TAILOPT_OK;
}
