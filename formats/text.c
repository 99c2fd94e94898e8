#include "formats/text.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/base/error.h"

static const struct {
    const char *bytes;
    size_t size;
    const char *encoding;
} MARKS[] = {{"\xEF\xBB\xBF", 3, "utf-8"},
             {"\xFF\xFE\0\0", 4, "utf-32le"},
             {"\0\0\xFE\xFF", 4, "utf-32be"},
             {"\xFF\xFE", 2, "utf-16le"},
             {"\xFE\xFF", 2, "utf-16be"}};

size_t text_character_length(const char *text, size_t size)
{
    const unsigned char *at = (const unsigned char *)text;
    if (at[0] < 0x80) {
        return 1;
    }
    const size_t length = at[0] < 0xE0 ? 2 : (at[0] < 0xF0 ? 3 : 4);
    if (at[0] < 0xC2 || at[0] > 0xF4 || length > size) {
        return 0;
    }
    uint32_t code = at[0] & (0x7FU >> length);
    for (size_t k = 1; k < length; k++) {
        if ((at[k] & 0xC0) != 0x80) {
            return 0;
        }
        code = code << 6 | (at[k] & 0x3FU);
    }
    const uint32_t least[] = {0x80, 0x800, 0x10000};
    const bool surrogate = code >= 0xD800 && code < 0xE000;
    return code >= least[length - 2] && code <= 0x10FFFF && !surrogate ? length : 0;
}

static size_t valid_prefix(const char *text, size_t size)
{
    size_t at = 0;
    while (at < size) {
        uint64_t words[4] = {UINT64_MAX};
        if (size - at >= sizeof words) {
            memcpy(words, text + at, sizeof words);
        }
        const bool ascii = ((words[0] | words[1] | words[2] | words[3]) & 0x8080808080808080U) == 0;
        const size_t length = ascii ? sizeof words : text_character_length(text + at, size - at);
        if (length == 0) {
            break;
        }
        at += length;
    }
    return at;
}

static size_t line_at(const char *text, size_t offset)
{
    size_t line = 1;
    for (size_t k = 0; k < offset; k++) {
        line += text[k] == '\r' || (text[k] == '\n' && (k == 0 || text[k - 1] != '\r'));
    }
    return line;
}

static tailopt_status refuse_bytes(const decoded_text *decoded, size_t offset, tailopt_error *error)
{
    return FAIL(error, TAILOPT_INVALID, "encoding",
                "line %zu is not valid %s; save the text as UTF-8, or give its encoding",
                line_at(decoded->text, offset), decoded->encoding);
}

static tailopt_status run_converter(iconv_t converter, decoded_text *decoded, tailopt_error *error)
{
    char *in = (char *)decoded->text;
    size_t unread = decoded->size, room = 0;
    decoded->size = 0;
    for (int cause = E2BIG; cause == E2BIG;) {
        room += unread + unread / 8 + 64;
        char *grown = realloc(decoded->converted, room);
        if (!grown) {
            return FAIL_NO_MEMORY(error);
        }
        decoded->text = decoded->converted = grown;
        char *out = grown + decoded->size;
        size_t spare = room - decoded->size;
        const bool ended = iconv(converter, &in, &unread, &out, &spare) != (size_t)-1 &&
                           iconv(converter, NULL, NULL, &out, &spare) != (size_t)-1;
        cause = ended ? 0 : errno;
        decoded->size = room - spare;
    }
    return unread > 0 ? refuse_bytes(decoded, decoded->size, error) : TAILOPT_OK;
}

static tailopt_status convert(decoded_text *decoded, tailopt_error *error)
{
    iconv_t converter = iconv_open("UTF-8", decoded->encoding);
    if ((intptr_t)converter == -1) {
        return FAIL(error, TAILOPT_INVALID, "encoding",
                    "the encoding '%s' is unknown; names are such as windows-1250 or shift_jis",
                    decoded->encoding);
    }
    const tailopt_status status = run_converter(converter, decoded, error);
    iconv_close(converter);
    return status;
}

static const char *take_mark(decoded_text *decoded)
{
    for (size_t k = 0; k < sizeof MARKS / sizeof *MARKS; k++) {
        if (decoded->size >= MARKS[k].size &&
            memcmp(decoded->text, MARKS[k].bytes, MARKS[k].size) == 0) {
            decoded->text += MARKS[k].size;
            decoded->size -= MARKS[k].size;
            return MARKS[k].encoding;
        }
    }
    return NULL;
}

/* Tables and JSON are mostly ASCII, so in UTF-16 every other byte of them is mostly zero. */
static const char *unmarked_utf16(const char *bytes, size_t size)
{
    const size_t pairs = (size < 1024 ? size : 1024) / 2;
    size_t low_first = 0, high_first = 0;
    for (size_t k = 0; k < pairs; k++) {
        low_first += bytes[2 * k] != 0 && bytes[2 * k + 1] == 0;
        high_first += bytes[2 * k] == 0 && bytes[2 * k + 1] != 0;
    }
    return 2 * low_first > pairs ? "utf-16le" : (2 * high_first > pairs ? "utf-16be" : NULL);
}

static bool is_plain_name(const char *name, size_t room)
{
    const size_t length =
        strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_");
    return length > 0 && length < room && name[length] == '\0';
}

static tailopt_status decode(const char *given, decoded_text *decoded, tailopt_error *error)
{
    if (given && !is_plain_name(given, sizeof decoded->encoding)) {
        return FAIL(error, TAILOPT_INVALID, "encoding", "'%s' is not the name of an encoding",
                    text_excerpt(given).text);
    }
    const char *encoding = take_mark(decoded);
    encoding = encoding ? encoding : given;
    encoding = encoding ? encoding : unmarked_utf16(decoded->text, decoded->size);
    if (!encoding) {
        decoded->assumed = valid_prefix(decoded->text, decoded->size) < decoded->size;
        encoding = decoded->assumed ? "windows-1252" : "utf-8";
    }
    snprintf(decoded->encoding, sizeof decoded->encoding, "%s", encoding);
    if (strcasecmp(encoding, "utf-8") != 0) {
        TRY(convert(decoded, error));
    }
    const size_t valid = valid_prefix(decoded->text, decoded->size);
    if (valid < decoded->size) {
        return refuse_bytes(decoded, valid, error);
    }
    const char *zero = memchr(decoded->text, 0, decoded->size);
    if (zero) {
        return FAIL(error, TAILOPT_INVALID, "encoding",
                    "line %zu has a zero byte, so this is not text, or not %s",
                    line_at(decoded->text, (size_t)(zero - decoded->text)), decoded->encoding);
    }
    take_mark(decoded); /* a second one, as converting a marked file leaves */
    return TAILOPT_OK;
}

tailopt_status text_decode(const void *bytes, size_t size, const char *encoding,
                           decoded_text *decoded, tailopt_error *error)
{
    *decoded = (decoded_text){.text = size > 0 ? bytes : "", .size = size};
    const tailopt_status status = decode(encoding, decoded, error);
    if (status != TAILOPT_OK) {
        text_release(decoded);
    }
    return status;
}

void text_release(decoded_text *decoded)
{
    free(decoded->converted);
    *decoded = (decoded_text){0};
}

excerpt text_excerpt(const char *text)
{
    enum { LONGEST_CHARACTER = 4 };
    excerpt quoted = {""};
    const size_t size = strnlen(text, sizeof quoted.text);
    size_t at = 0;
    while (at < size && at + LONGEST_CHARACTER + sizeof "..." <= sizeof quoted.text) {
        const size_t length = text_character_length(text + at, size - at);
        if (length == 0 || (unsigned char)text[at] < ' ') {
            quoted.text[at++] = length == 0 ? '?' : ' ';
        } else {
            memcpy(quoted.text + at, text + at, length);
            at += length;
        }
    }
    if (at < size) {
        memcpy(quoted.text + at, "...", sizeof "...");
    }
    return quoted;
}
