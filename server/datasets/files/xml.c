/* Streams a member of an archive through Expat. */
#include <expat.h>
#include <stdlib.h>
#include <string.h>

#include "formats/text.h"
#include "server/datasets/files/unpacking.h"

/* Expat needs some 100 kB for any workbook, and reuses it. This bounds what it would take for
 * endless names or nesting. Its allocators get no context, so the count belongs to the thread. */
enum { PARSER_BYTES = 2 << 20 };
static _Thread_local size_t parser_bytes;

static void *counted_realloc(void *block, size_t size)
{
    parser_bytes += size < PARSER_BYTES ? size : PARSER_BYTES;
    return parser_bytes < PARSER_BYTES ? realloc(block, size > 0 ? size : 1) : NULL;
}

static void *counted_malloc(size_t size)
{
    return counted_realloc(NULL, size);
}

typedef struct {
    unpacking *u;
    const char *member;
    XML_Parser parser;
    const xml_visitor *visitor;
    void *context;
    tailopt_status status;
} xml_reading;

static const char *without_prefix(const char *name)
{
    const char *colon = strchr(name, ':');
    return colon ? colon + 1 : name;
}

const char *xml_attribute(const char **attributes, const char *name)
{
    for (; *attributes; attributes += 2) {
        if (strcmp(without_prefix(*attributes), name) == 0) {
            return attributes[1];
        }
    }
    return "";
}

bool xml_flag(const char **attributes, const char *name)
{
    const char *value = xml_attribute(attributes, name);
    return strcmp(value, "1") == 0 || strcmp(value, "true") == 0;
}

static void on_start(void *context, const char *name, const char **attributes)
{
    xml_reading *x = context;
    if (x->status == TAILOPT_OK && x->visitor->start) {
        x->status = x->visitor->start(x->context, without_prefix(name), attributes);
    }
}

static void on_end(void *context, const char *name)
{
    xml_reading *x = context;
    if (x->status == TAILOPT_OK && x->visitor->end) {
        x->status = x->visitor->end(x->context, without_prefix(name));
    }
}

static void on_text(void *context, const char *text, int size)
{
    xml_reading *x = context;
    if (x->status == TAILOPT_OK && x->visitor->text) {
        x->status = x->visitor->text(x->context, text, (size_t)size);
    }
}

static tailopt_status refuse_member(const xml_reading *x, const char *cause)
{
    return FAIL(x->u->error, TAILOPT_INVALID, "", "the workbook's part '%s' cannot be read: %s",
                text_excerpt(x->member).text, cause);
}

/* No workbook has a document type, and without one there are no entities to expand. */
static void on_document_type(void *context, const char *name, const char *system_id,
                             const char *public_id, int subset)
{
    (void)name, (void)system_id, (void)public_id, (void)subset;
    xml_reading *x = context;
    x->status = refuse_member(x, "it declares a document type");
    XML_StopParser(x->parser, XML_FALSE);
}

static tailopt_status parse_piece(void *context, const char *bytes, size_t size)
{
    xml_reading *x = context;
    x->u->xml_bytes += size;
    if (x->u->xml_bytes > FILE_MAX_XML) {
        return FAIL(x->u->error, TAILOPT_INVALID, "",
                    "unpacked, the workbook passes the limit of %d MiB; save the sheet as CSV",
                    FILE_MAX_XML >> 20);
    }
    if (XML_Parse(x->parser, bytes, (int)size, size == 0) == XML_STATUS_OK ||
        x->status != TAILOPT_OK) {
        return x->status;
    }
    return refuse_member(x, parser_bytes < PARSER_BYTES
                                ? XML_ErrorString(XML_GetErrorCode(x->parser))
                                : "its markup is too long or too deep");
}

tailopt_status xml_read(unpacking *u, const char *member, const xml_visitor *visitor, void *context)
{
    static const XML_Memory_Handling_Suite COUNTED = {counted_malloc, counted_realloc, free};
    parser_bytes = 0;
    xml_reading x = {u,       member,  XML_ParserCreate_MM(NULL, &COUNTED, NULL),
                     visitor, context, TAILOPT_OK};
    if (!x.parser) {
        return FAIL_NO_MEMORY(u->error);
    }
    XML_SetUserData(x.parser, &x);
    XML_SetElementHandler(x.parser, on_start, on_end);
    XML_SetCharacterDataHandler(x.parser, on_text);
    XML_SetStartDoctypeDeclHandler(x.parser, on_document_type);
    const tailopt_status status = unpacking_read_member(u, member, parse_piece, &x);
    XML_ParserFree(x.parser);
    return status;
}
