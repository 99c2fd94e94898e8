/* `paired_with`: blocks whose scenarios are drawn together. The first of them gets one table with
 * the columns of all, which is why they must follow each other. */
#include <string.h>

#include "server/datasets/pairing.h"
#include "server/spec/draft.h"

/* Tables of one length may belong together, unless they are so short that chance explains it. */
enum { TELLING_ROWS = 3, BLOCKS_COMPARED = 100 };

static bool share_table(const law *first, const law *second)
{
    return first->scenarios->table_rows == second->scenarios->table_rows &&
           json_equal(first->source, second->source);
}

static bool may_belong_together(const law *first, const law *second)
{
    const scenario_set *a = first->scenarios, *b = second->scenarios;
    if (a->dated != DATES_NONE && b->dated != DATES_NONE) {
        return a->spans[0].dates[SPAN_END] <= b->spans[b->rows - 1].dates[SPAN_END] &&
               b->spans[0].dates[SPAN_END] <= a->spans[a->rows - 1].dates[SPAN_END];
    }
    return (a->rows >= TELLING_ROWS && (a->rows == b->rows || a->table_rows == b->table_rows)) ||
           share_table(first, second);
}

static void warn_if_unstated(reader *in, const draft *problem, size_t index)
{
    const block *blocks = problem->random.blocks;
    for (size_t i = index; i-- > 0 && index - i <= BLOCKS_COMPARED && blocks[index].name;) {
        const law *other = &problem->laws[i];
        if (other->scenarios && blocks[i].name &&
            may_belong_together(other, &problem->laws[index])) {
            const phrase first = phrase_quoted(blocks[i].name),
                         second = phrase_quoted(blocks[index].name);
            reader_warn(
                in,
                "The rows of %s and of %s are drawn independently, so any link between them is "
                "lost. To draw them together, %sgive %s \"paired_with\": %s; if they are "
                "independent, give it \"paired_with\": false.",
                first.text, second.text, i + 1 < index ? "list them one after the other and " : "",
                second.text, first.text);
            return;
        }
    }
}

/* The block that holds the table of the one that `at` names; or NULL after a fault. */
static law *find_leader(node at, draft *problem, size_t index)
{
    bool named = false;
    for (size_t i = index; i-- > 0;) {
        const block *slice = &problem->random.blocks[i];
        law *other = &problem->laws[i];
        if (!slice->name || slice->size == 0) {
            return NULL; /* it has a fault of its own */
        }
        named |= strcmp(slice->name, json_string_value(at.value)) == 0;
        if (named && other->scenarios && !other->is_paired) {
            return other;
        }
        if (!other->is_paired) {
            break;
        }
    }
    node_fault(
        at,
        "paired_with is %s; it must name the block of scenarios just before this one, or one "
        "that is paired with that",
        node_shown(at).text);
    return NULL;
}

static void pair(const node *at, law *leader, law *drawn)
{
    reader *in = at->reader;
    const scenario_set *first = leader->scenarios, *second = drawn->scenarios;
    scenario_set *paired = arena_alloc(&in->memory, 1, sizeof *paired);
    const size_t row_bytes = FOOTPRINT_ROW + (first->columns + second->columns) * sizeof(double);
    if (first->rows * (first->columns + second->columns) > DATASET_MAX_CELLS) {
        node_fault(*at, "paired, the tables hold over %d numbers", DATASET_MAX_CELLS);
        return;
    }
    tailopt_error error;
    if (!paired || !reader_reserve(in, first->rows, row_bytes) ||
        !node_accepts(
            at,
            scenarios_pair(first, second, share_table(leader, drawn), &in->memory, paired, &error),
            &error)) {
        return;
    }
    if (paired->rows < first->rows || paired->rows < second->rows) {
        reader_warn(in,
                    "Of the %zu scenarios of %s and the %zu of %s, only %zu cover the same time in "
                    "both, and the others are left out.",
                    second->rows, node_shown(node_member(at, "name")).text, first->rows,
                    node_shown(node_member(at, "paired_with")).text, paired->rows);
    }
    leader->scenarios = paired;
    leader->values = paired->values;
    leader->weights = paired->weights;
    leader->rows = paired->rows;
    leader->columns = paired->columns;
    drawn->is_paired = true;
    drawn->is_history = false;
    drawn->copies = 0;
}

void read_pairing(const node *at, draft *problem, law *drawn)
{
    const node partner = node_member(at, "paired_with");
    const size_t index = (size_t)(drawn - problem->laws);
    if (!partner.value) {
        warn_if_unstated(at->reader, problem, index);
    } else if (json_is_string(partner.value)) {
        law *leader = find_leader(partner, problem, index);
        if (leader) {
            pair(at, leader, drawn);
        }
    } else if (!json_is_false(partner.value)) {
        node_refuse(partner, "the name of a block, or false");
    }
}
