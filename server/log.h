/* The daemon's log: one line per event on standard error. */
#ifndef SERVER_LOG_H
#define SERVER_LOG_H

typedef enum { LOG_LEVEL_INFO, LOG_LEVEL_WARNING, LOG_LEVEL_ERROR } log_level;

/* Writes "TIME LEVEL EVENT MESSAGE", from any thread. `event` is a fixed word such as job_started.
 * Control characters in the message are escaped, so users' text cannot forge a line, and a long
 * message is cut. Never pass a credential. */
void log_event(log_level level, const char *event, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
