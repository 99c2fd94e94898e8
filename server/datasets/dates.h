/* Dates and times as they are written in tables. */
#ifndef TAILOPT_DATASETS_DATES_H
#define TAILOPT_DATASETS_DATES_H

#include <stdbool.h>

typedef enum { ORDER_DMY, ORDER_MDY, ORDER_YMD, DATE_ORDERS } date_order;

typedef struct {
    /* Seconds since 1970 under each order, or NaN. A spelling such as 2024-01-31 or 31 Jan 2024
     * has one meaning, and gives it under all three. */
    double seconds[DATE_ORDERS];
    bool short_year; /* of two digits, taken to lie from 1950 to 2049 */
    bool dotted;     /* as 31.01.2024 is, in which the day comes first by custom */
    bool timed;      /* other than by the midnight of its own zone, which date_nearest_day undoes */
} written_date;

/* Whether the text is a date, perhaps with a time, under any order. */
bool date_read(const char *text, written_date *date);
/* Whether it is one such as 202401 or 20240131, which a program may have formatted as any number.
 */
bool date_from_number(double number, written_date *date);
/* A time of day alone, as seconds since midnight. */
bool time_read(const char *text, double *seconds);

typedef struct {
    char text[32];
} date_text;

/* As 2024-01-31, with the time to the second unless it is midnight. */
date_text date_write(double seconds);

/* The day that starts, in some zone, at that time. */
double date_nearest_day(double seconds);

#endif
