/* Where the table ends: above a footer, or above the heading of another table. */
#include "server/datasets/reading.h"

typedef struct {
    const reading *r;
    size_t seen, wanted, row;
    bool numbers; /* some row has one */
} row_count;

static bool has_values(const reading *r, const record *row)
{
    for (size_t j = 0; j < row->filled; j++) {
        const cell_kind kind = reading_cell_kind(r, row->cells[j]);
        if (kind == CELL_NUMBER || kind == CELL_DATE) {
            return true;
        }
    }
    return false;
}

static tailopt_status count_record(void *context, const record *row, bool *enough)
{
    row_count *count = context;
    count->row = row->row;
    count->numbers = count->numbers || has_values(count->r, row);
    *enough = ++count->seen == count->wanted;
    return TAILOPT_OK;
}

/* Of the rows from `first` on. A fault among them only ends the count. */
static row_count count_from(reading *r, size_t first)
{
    record_source rest = r->source;
    rest.skipped = first - 1;
    row_count count = {.r = r};
    r->memory.failed |= records_scan(&rest, count_record, &count, NULL) == TAILOPT_NO_MEMORY;
    return count;
}

static void end_at(reading *r, size_t last)
{
    r->source.last = last;
    while (r->preview_count > 0 && r->preview[r->preview_count - 1].cells.row > last) {
        r->preview_count--;
    }
}

static tailopt_status cut_footer(reading *r)
{
    row_count all = {.r = r};
    TRY(records_scan(&r->source, count_record, &all, r->error));
    if (all.seen <= r->skip_footer) {
        return REFUSE(r, "skip_footer", "skip_footer=%zu leaves none of the %zu rows",
                      r->skip_footer, all.seen);
    }
    row_count kept = {.r = r, .wanted = all.seen - r->skip_footer};
    TRY(records_scan(&r->source, count_record, &kept, r->error));
    end_at(r, kept.row);
    return TAILOPT_OK;
}

void reading_advise_footer(reading *r, size_t first, size_t most)
{
    const size_t rows = count_from(r, first).seen;
    r->outcome->advised = true;
    if (rows <= most) {
        reading_advise(r, "skip_footer", "to leave out that row and all below it", "%zu",
                       r->skip_footer + r->rows_of_other_tables + rows);
    }
}

/* A spreadsheet's errors, such as #DIV/0!, are no names. */
static bool is_heading(const reading *r, const record *row)
{
    size_t names = 0;
    for (size_t j = 0; j < row->filled; j++) {
        const cell_kind kind = reading_cell_kind(r, row->cells[j]);
        if (kind == CELL_NUMBER || kind == CELL_DATE) {
            return false;
        }
        names += kind == CELL_TEXT && row->cells[j][0] != '#';
    }
    return names > 0 && row->filled > 1;
}

bool reading_meets_other_table(reading *r, const record *row)
{
    if (r->only_notes_remain || !is_heading(r, row)) {
        return false;
    }
    const row_count rest = count_from(r, row->row);
    r->only_notes_remain = !rest.numbers;
    if (rest.numbers) {
        r->rows_of_other_tables += rest.seen;
        reading_caution(r,
                        "another table starts at row %zu, and its %zu rows to the end of the file "
                        "were left out; skip_rows=%zu starts there, and skip_footer=%zu confirms "
                        "the first",
                        row->row, rest.seen, row->row - 1,
                        r->skip_footer + r->rows_of_other_tables);
        end_at(r, row->row - 1);
    }
    return rest.numbers;
}

static bool has_dates(const reading *r, size_t from, size_t to)
{
    for (size_t i = from; i < to && i < r->preview_count; i++) {
        for (size_t j = 0; j < r->preview[i].cells.count; j++) {
            if (r->preview[i].kinds[j] == CELL_DATE) {
                return true;
            }
        }
    }
    return false;
}

/* A second table within the preview must not sway how the first is read. Lines of "name, value"
 * are no table, and neither is an undated summary above a dated one. */
static void cut_preview(reading *r)
{
    enum { LEAST_ROWS = 2, HEADER_ROWS = 3 };
    size_t header = NOWHERE, rows = 0, last = 0;
    for (size_t i = 0; i < r->preview_count; i++) {
        const preview_row *own = &r->preview[i];
        const record *row = &own->cells;
        if (rows >= LEAST_ROWS && row->row > last + 1 && is_heading(r, row)) {
            const bool below_summary =
                has_dates(r, i, i + HEADER_ROWS + 1) && !has_dates(r, header, i);
            if (below_summary || reading_meets_other_table(r, row)) {
                return;
            }
        }
        if (has_values(r, row)) {
            const bool name_and_value = row->filled == 2 && own->kinds[0] == CELL_TEXT;
            rows += header != NOWHERE && row->count == r->preview[header].cells.count &&
                    !name_and_value;
            last = row->row;
        } else if (rows == 0 && is_heading(r, row)) {
            header = i;
        }
    }
}

tailopt_status reading_find_end(reading *r)
{
    if (r->skip_footer > 0) {
        TRY(cut_footer(r));
    }
    cut_preview(r);
    return TAILOPT_OK;
}
