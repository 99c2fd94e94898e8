#include "core/models/expression/lexer.h"

#include <locale.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

/* As typed and as meant, longer spellings first. Text pasted from a document has the last ones. */
static const char *const SIGNS[][2] = {
    {"**", "^"}, {"<=", "<="}, {">=", ">="}, {"==", "=="}, {"!=", "!="}, {"&&", "&"}, {"||", "|"},
    {".*", "*"}, {"./", "/"},  {".^", "^"},  {"+", "+"},   {"-", "-"},   {"*", "*"},  {"/", "/"},
    {"^", "^"},  {"@", "@"},   {"<", "<"},   {">", ">"},   {"&", "&"},   {"|", "|"},  {"(", "("},
    {")", ")"},  {"[", "["},   {"]", "]"},   {",", ","},   {":", ":"},   {"=", "="},  {".", "."},
    {"'", "'"},  {"−", "-"},   {"–", "-"},   {"×", "*"},   {"≤", "<="},  {"≥", ">="}, {"≠", "!="}};
static const char NO_BREAK_SPACE[] = "\u00a0";

static bool starts_with(const char *text, const char *prefix)
{
    return text[0] == prefix[0] && strncmp(text, prefix, strlen(prefix)) == 0;
}

static const char *const *sign_at(const char *text)
{
    for (size_t k = 0; k < sizeof SIGNS / sizeof *SIGNS; k++) {
        if (starts_with(text, SIGNS[k][0])) {
            return SIGNS[k];
        }
    }
    return NULL;
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* Names may use any script. */
static bool is_letter(const char *text)
{
    if (*text & 0x80) {
        return !sign_at(text) && !starts_with(text, NO_BREAK_SPACE);
    }
    return *text == '_' || ((*text | 0x20) >= 'a' && (*text | 0x20) <= 'z');
}

static const char *skip_space(const char *text)
{
    for (;;) {
        text += strspn(text, " \t\r\n");
        if (!starts_with(text, NO_BREAK_SPACE)) {
            return text;
        }
        text += strlen(NO_BREAK_SPACE);
    }
}

/* The program that links the library may have set a locale with a decimal comma. */
static token read_number(const char *text)
{
    token read = {TOKEN_NUMBER, text, 1, .sign = ""};
    if (text[0] == '0' && (text[1] | 0x20) == 'x') {
        return read; /* not hexadecimal, but 0 and a name */
    }
    locale_t plain = newlocale(LC_ALL_MASK, "C", NULL);
    char *end = NULL;
    read.number = plain ? strtod_l(text, &end, plain) : strtod(text, &end);
    read.length = (size_t)(end - text);
    if (plain) {
        freelocale(plain);
    }
    return read;
}

static token read_name(const char *text)
{
    token read = {TOKEN_NAME, text, 1, .sign = ""};
    while (is_letter(text + read.length) || is_digit(text[read.length])) {
        read.length++;
    }
    if (read.length == 3 && starts_with(text, "and")) {
        read.sign = "&";
    } else if (read.length == 2 && starts_with(text, "or")) {
        read.sign = "|";
    }
    return read;
}

token token_read(const char *text)
{
    text = skip_space(text);
    if (*text == '\0') {
        return (token){TOKEN_END, text, 0, .sign = ""};
    }
    if (is_digit(text[0]) || (text[0] == '.' && is_digit(text[1]))) {
        return read_number(text);
    }
    if (is_letter(text)) {
        return read_name(text);
    }
    const char *const *sign = sign_at(text);
    return sign ? (token){TOKEN_SIGN, text, strlen(sign[0]), .sign = sign[1]}
                : (token){TOKEN_UNKNOWN, text, 1, .sign = ""};
}

token token_read_operand(const char *text)
{
    static const char *const QUOTES[][2] = {{"\"", "\""}, {"'", "'"}, {"“", "”"}, {"‘", "’"}};
    text = skip_space(text);
    for (size_t k = 0; k < sizeof QUOTES / sizeof *QUOTES; k++) {
        if (starts_with(text, QUOTES[k][0])) {
            const char *label = text + strlen(QUOTES[k][0]), *end = strstr(label, QUOTES[k][1]);
            if (!end) {
                return (token){TOKEN_LABEL, text, strlen(text), .sign = ""};
            }
            return (token){TOKEN_LABEL, text,           (size_t)(end - text) + strlen(QUOTES[k][1]),
                           .sign = "",  .label = label, .label_length = (size_t)(end - label)};
        }
    }
    return token_read(text);
}
