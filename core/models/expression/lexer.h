/* Splits a formula into numbers, names and signs. */
#ifndef TAILOPT_EXPRESSION_LEXER_H
#define TAILOPT_EXPRESSION_LEXER_H

#include <stddef.h>

typedef struct {
    enum { TOKEN_END, TOKEN_NUMBER, TOKEN_NAME, TOKEN_SIGN, TOKEN_LABEL, TOKEN_UNKNOWN } kind;
    const char *start;
    size_t length;
    const char *sign; /* an operator or a bracket in its usual spelling; otherwise "" */
    double number;    /* infinite if it is too large */
    const char
        *label; /* what stands between a label's quotation marks; NULL if they do not close */
    size_t label_length;
} token;

/* The first token of `text`, after any white space. */
token token_read(const char *text);
/* The same where a value is due, so that ' opens a label and is no transpose. */
token token_read_operand(const char *text);

#endif
