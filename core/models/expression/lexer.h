/* Splits a formula into numbers, names and signs. */
#ifndef TAILOPT_EXPRESSION_LEXER_H
#define TAILOPT_EXPRESSION_LEXER_H

#include <stddef.h>

typedef struct {
    enum { TOKEN_END, TOKEN_NUMBER, TOKEN_NAME, TOKEN_SIGN, TOKEN_UNKNOWN } kind;
    const char *start;
    size_t length;
    const char *sign; /* an operator or a bracket in its usual spelling; otherwise "" */
    double number;    /* infinite if it is too large */
} token;

/* The first token of `text`, after any white space. */
token token_read(const char *text);

#endif
