/* Finds the sheet of an .xlsx workbook, and reads the strings and styles that its cells refer to.
 * The format is SpreadsheetML, of ECMA-376. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "formats/text.h"
#include "server/datasets/files/unpacking.h"

enum { NAME_BYTES = 256, LISTED_BYTES = 200, MOST_FORMATS = 10000 };

typedef struct {
    unpacking *u;
    workbook book;
    size_t sheets, visible_sheets;
    buffer names; /* of the first sheets, for messages */
    bool named;   /* the chosen sheet has the name that was asked for */
    char relation[NAME_BYTES], sheet[NAME_BYTES], strings[NAME_BYTES], styles[NAME_BYTES];
    json_t *formats; /* from the id of each that the workbook defines to its cell_style */
    bool in_formats, in_cell_styles;
    string_state string;
} book_reading;

/* ---- The sheets ---- */

/* A name counts before a position, since a sheet may be called 2. */
static tailopt_status see_sheet(book_reading *b, const char **attributes)
{
    const char *wanted = b->u->options->sheet, *name = xml_attribute(attributes, "name");
    const bool visible = !strcasestr(xml_attribute(attributes, "state"), "hidden");
    char position[32];
    snprintf(position, sizeof position, "%zu", ++b->sheets);
    b->visible_sheets += visible;
    if (visible && b->names.size < LISTED_BYTES) {
        buffer_format(&b->names, "%s'%s'", b->names.size > 0 ? ", " : "", text_excerpt(name).text);
        buffer_text(&b->names, b->names.size < LISTED_BYTES ? "" : " and so on");
    }
    const bool named = wanted && strcasecmp(wanted, name) == 0;
    if (b->named ||
        !(wanted ? named || strcmp(wanted, position) == 0 : visible && b->visible_sheets == 1)) {
        return TAILOPT_OK;
    }
    b->named = named;
    snprintf(b->relation, sizeof b->relation, "%s", xml_attribute(attributes, "id"));
    json_decref(b->u->file->sheet);
    b->u->file->sheet = json_string(name);
    return b->u->file->sheet ? TAILOPT_OK : FAIL_NO_MEMORY(b->u->error);
}

static tailopt_status start_in_book(void *context, const char *name, const char **attributes)
{
    book_reading *b = context;
    b->book.from_1904 |= strcmp(name, "workbookPr") == 0 && xml_flag(attributes, "date1904");
    b->book.awaits_calculation |=
        strcmp(name, "calcPr") == 0 && xml_flag(attributes, "fullCalcOnLoad");
    return strcmp(name, "sheet") == 0 ? see_sheet(b, attributes) : TAILOPT_OK;
}

static tailopt_status choose_sheet(book_reading *b)
{
    unpacking *u = b->u;
    buffer_text(&b->names, "");
    TRY(xml_read(u, WORKBOOK_MEMBER, &(xml_visitor){.start = start_in_book}, b));
    if (b->names.failed) {
        return FAIL_NO_MEMORY(u->error);
    }
    if (!u->file->sheet && u->options->sheet) {
        return FAIL(u->error, TAILOPT_INVALID, "sheet",
                    "there is no sheet '%s'; the workbook has %s",
                    text_excerpt(u->options->sheet).text, b->names.bytes);
    }
    if (!u->file->sheet) {
        return FAIL(u->error, TAILOPT_INVALID, "", "the workbook shows no sheet");
    }
    u->file->sheets = b->visible_sheets > 1 ? json_string(b->names.bytes) : NULL;
    if (!u->options->sheet && b->visible_sheets > 1 &&
        json_array_append_new(
            u->file->warnings,
            json_sprintf("only the first of the sheets %s was read; the option sheet names another",
                         b->names.bytes)) != 0) {
        return FAIL_NO_MEMORY(u->error);
    }
    return TAILOPT_OK;
}

static tailopt_status start_in_relations(void *context, const char *name, const char **attributes)
{
    book_reading *b = context;
    const char *type = strrchr(xml_attribute(attributes, "Type"), '/');
    const char *target = xml_attribute(attributes, "Target");
    if (strcmp(name, "Relationship") != 0 || !type) {
        return TAILOPT_OK;
    }
    char *member = strcmp(xml_attribute(attributes, "Id"), b->relation) == 0 ? b->sheet : NULL;
    member = strcmp(type, "/sharedStrings") == 0 ? b->strings : member;
    member = strcmp(type, "/styles") == 0 ? b->styles : member;
    if (member) {
        snprintf(member, NAME_BYTES, "%s%s", *target == '/' ? "" : "xl/",
                 target + (*target == '/'));
    }
    return TAILOPT_OK;
}

/* ---- Styles: a date is a number that is shown as one ---- */

static cell_style built_in_style(unsigned long id)
{
    if ((id >= 18 && id <= 21) || id == 32 || id == 33) {
        return SHOWN_AS_TIME;
    }
    const bool date = (id >= 14 && id <= 22) || (id >= 27 && id <= 36) || (id >= 50 && id <= 58);
    return date ? SHOWN_AS_DATE : SHOWN_AS_NUMBER;
}

/* Letters in quotation marks, in brackets or after an escape are no fields. Elapsed time, such as
 * [h]:mm or mm:ss, stays a number. So does a format with places for digits, such as 0.00 USD,
 * unless they are those of seconds. */
static cell_style style_of_format(const char *code)
{
    bool days = false, hours = false, months = false, seconds = false;
    bool number = strcasecmp(code, "Standard") == 0; /* General, in German */
    for (; *code != '\0' && *code != ';'; code++) {
        const int letter = tolower((unsigned char)*code);
        if (letter == '"' || letter == '[') {
            number |= letter == '[' && code[1 + strspn(code + 1, "hHmMsS")] == ']';
            const char *end = strchr(code + 1, letter == '"' ? '"' : ']');
            code = end ? end : code + strlen(code) - 1;
        } else if (strchr("\\_*", letter) && code[1] != '\0') {
            code++;
        }
        number |= !seconds && (letter == '0' || letter == '#');
        seconds |= letter == 's' && code[1] == '.';
        days |= letter == 'd' || letter == 'y';
        hours |= letter == 'h';
        months |= strncasecmp(code, "mmm", 3) == 0;
    }
    return number ? SHOWN_AS_NUMBER
                  : (days || months ? SHOWN_AS_DATE : (hours ? SHOWN_AS_TIME : SHOWN_AS_NUMBER));
}

static tailopt_status start_in_styles(void *context, const char *name, const char **attributes)
{
    book_reading *b = context;
    const char *id = xml_attribute(attributes, "numFmtId");
    b->in_formats |= strcmp(name, "numFmts") == 0;
    b->in_cell_styles |= strcmp(name, "cellXfs") == 0;
    if (b->in_formats && strcmp(name, "numFmt") == 0) {
        if (json_object_size(b->formats) == MOST_FORMATS || strlen(id) > strlen("4294967295")) {
            return FAIL(b->u->error, TAILOPT_INVALID, "",
                        "the workbook has over %d number formats, or a faulty one", MOST_FORMATS);
        }
        json_t *style = json_integer(style_of_format(xml_attribute(attributes, "formatCode")));
        return json_object_set_new(b->formats, id, style) == 0 ? TAILOPT_OK
                                                               : FAIL_NO_MEMORY(b->u->error);
    }
    if (b->in_cell_styles && strcmp(name, "xf") == 0) {
        const json_t *own = json_object_get(b->formats, id);
        const char style =
            (char)(own ? json_integer_value(own) : built_in_style(strtoul(id, NULL, 10)));
        return unpacking_append(b->u, &b->book.styles, &style, 1);
    }
    return TAILOPT_OK;
}

static tailopt_status end_in_styles(void *context, const char *name)
{
    book_reading *b = context;
    b->in_formats &= strcmp(name, "numFmts") != 0;
    b->in_cell_styles &= strcmp(name, "cellXfs") != 0;
    return TAILOPT_OK;
}

/* ---- Shared strings ---- */

void string_state_follow(string_state *state, const char *element, bool opens)
{
    state->in_guide = strcmp(element, "rPh") == 0 ? opens : state->in_guide;
    state->in_text = opens && !state->in_guide && strcmp(element, "t") == 0;
}

static tailopt_status start_in_strings(void *context, const char *name, const char **attributes)
{
    (void)attributes;
    book_reading *b = context;
    string_state_follow(&b->string, name, true);
    if (strcmp(name, "si") != 0) {
        return TAILOPT_OK;
    }
    TRY(unpacking_append(b->u, &b->book.strings, "", 1));
    const uint32_t start = (uint32_t)b->book.strings.size;
    return unpacking_append(b->u, &b->book.string_starts, &start, sizeof start);
}

static tailopt_status end_in_strings(void *context, const char *name)
{
    string_state_follow(&((book_reading *)context)->string, name, false);
    return TAILOPT_OK;
}

static tailopt_status text_in_strings(void *context, const char *text, size_t size)
{
    book_reading *b = context;
    return b->string.in_text ? unpacking_append(b->u, &b->book.strings, text, size) : TAILOPT_OK;
}

static tailopt_status read_parts(book_reading *b)
{
    static const xml_visitor RELATIONS = {.start = start_in_relations};
    static const xml_visitor STYLES = {.start = start_in_styles, .end = end_in_styles};
    static const xml_visitor STRINGS = {start_in_strings, end_in_strings, text_in_strings};
    TRY(choose_sheet(b));
    TRY(xml_read(b->u, "xl/_rels/workbook.xml.rels", &RELATIONS, b));
    if (*b->styles) {
        TRY(xml_read(b->u, b->styles, &STYLES, b));
    }
    if (*b->strings && zip_name_locate(b->u->archive, b->strings, ZIP_FL_NOCASE) >= 0) {
        TRY(xml_read(b->u, b->strings, &STRINGS, b));
    }
    return sheet_unpack(b->u, &b->book, b->sheet);
}

tailopt_status workbook_unpack(unpacking *u)
{
    book_reading b = {.u = u, .formats = json_object()};
    const tailopt_status status = read_parts(&b);
    json_decref(b.formats);
    buffer_release(&b.names);
    buffer_release(&b.book.strings);
    buffer_release(&b.book.string_starts);
    buffer_release(&b.book.styles);
    return status;
}
