/* The CSV reader: files as people save them give the right table, or a message that says why not.
 */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "server/datasets/csv.h"

#include <cmocka.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

typedef struct {
    const char *file;
    const char *expected; /* the table as "a,b|1,2|3,4"; or words of the error */
    const char *remark;   /* words of the description; or the option that the error names */
    csv_options options;
    size_t size; /* if the file has zero bytes */
} example;

static tailopt_status read_example(const example *given, dataset *table, json_t **description,
                                   tailopt_error *error)
{
    return csv_read(given->file, given->size ? given->size : strlen(given->file), &given->options,
                    table, description, error);
}

static void print_table(const dataset *table, char *text, size_t size)
{
    FILE *out = fmemopen(text, size, "w");
    for (size_t j = 0; j < table->columns; j++) {
        fprintf(out, "%s%s", j > 0 ? "," : "", table->labels[j]);
    }
    for (size_t k = 0; k < table->rows * table->columns; k++) {
        fprintf(out, "%c%.12g", k % table->columns ? ',' : '|', table->values[k]);
    }
    fclose(out);
}

/* Without a remark there must be no warning. */
static void expect_tables(const example *examples, size_t count)
{
    for (const example *given = examples; given < examples + count; given++) {
        dataset table;
        json_t *description;
        tailopt_error error;
        if (read_example(given, &table, &description, &error) != TAILOPT_OK) {
            fail_msg("%s\nwas refused: %s", given->file, error.detail);
        }
        char printed[512], *described = json_dumps(description, 0);
        print_table(&table, printed, sizeof printed);
        if (strcmp(printed, given->expected) != 0 ||
            !strstr(described, given->remark ? given->remark : "\"warnings\": []")) {
            fail_msg("%s\ngave %s\n%s", given->file, printed, described);
        }
        free(described);
        json_decref(description);
        dataset_release(&table);
    }
}

static void expect_errors(const example *examples, size_t count)
{
    for (const example *given = examples; given < examples + count; given++) {
        dataset table;
        json_t *description;
        tailopt_error error;
        if (read_example(given, &table, &description, &error) != TAILOPT_INVALID) {
            fail_msg("%s\nwas accepted: %s", given->file, json_dumps(description, 0));
        }
        if (!strstr(error.detail, given->expected) || strcmp(error.field, given->remark) != 0) {
            fail_msg("%s\ngave [%s] %s", given->file, error.field, error.detail);
        }
    }
}

#pragma GCC diagnostic ignored "-Wmissing-field-initializers"

static void encodings_and_delimiters_are_detected(void **state)
{
    (void)state;
    static const example examples[] = {
        {"\xEF\xBB\xBFx,y\r\n1,2\r\n3,4", "x,y|1,2|3,4"},
        {"x,y\r1,2\r\r3,4\n\x1A", "x,y|1,2|3,4", "\"last_row\": 4, \"blank_rows\": 1"},
        {"\xFF\xFE\xE9\0\t\0y\0\n\0001\0\t\0002\0", "é,y|1,2", "utf-16le", .size = 16},
        {"\0x\0,\0y\0\n\0001\0,\0002", "x,y|1,2", "utf-16be", .size = 14},
        {"caf\xE9 \x80\n1\n", "café €|1", "read as windows-1252"},
        {"\xB3\n1\n", "ł|1", .options.encoding = "windows-1250"},
        {"x;y\n1,5;2,5\n", "x,y|1.5,2.5"},
        {"x|y\n1|2\n", "x,y|1,2"},
        {"sep=;\nx;y\n1;2\n", "x,y|1,2"},
        {"# x y\n  1.5   2.5\n 3.0D+00  4\n", "x,y|1.5,2.5|3,4"},
        {"x, y ,\n1,\t2 ,\n,,\n \n", "x,y|1,2"},
        {"\"a,\"\"b\"\"\",\"two\nlines\"\n\"1\",\"2\"\n", "a,\"b\",two lines|1,2"},
        {"n,x\nWeek 1,5\n5\" pipe; bent,6\nWeek 3,7\n", "x|5|6|7", "'n' holds text"},
        {"Rendite\n1,5\n2,25\n", "Rendite|1.5|2.25", "set delimiter=comma"},
        {"0,012\n-0,5\n", "column1|0.012|-0.5", "one column"},
        {"1,2\n3,4\n", "column1,column2|1,2|3,4", "no header"}};
    expect_tables(examples, COUNT(examples));
}

static void numbers_are_read_as_written(void **state)
{
    (void)state;
    static const example examples[] = {
        {"x,y\n\"1,234.5\",\"12,34,567\"\n$-5,(2.5)\n", "x,y|1234.5,1234567|-5,-2.5"},
        {"x;y\n1.234;1\u00a0234,5 €\n−,5;7-\n", "x,y|1234,1234.5|-0.5,-7"},
        {"x;y\n1'234.5;+1e-3\n", "x,y|1234.5,0.001"},
        {"x,y\n1.234,5%\n2.345,-0.5 %\n", "x,y|1.234,0.05|2.345,-0.005",
         "\"percent_columns\": [\"y\"]"},
        {"x\n1.053\n1.185\n", "x|1.053|1.185", "set decimal=comma"},
        {"x\n5%\n5\n", "x|0.05|5", "only some numbers have a percent sign"},
        {"x;y\n1.234;2\n", "x,y|1234,2", .options.decimal = "comma"},
        {"x,y\nNA,#N/A\n1,\n", "x,y|nan,nan|1,nan", "row 2, column 'x' has no value"},
        {"x,y\n1,-999\n", "x,y|1,nan", "'y' has no values", {.gap = "-999"}}};
    expect_tables(examples, COUNT(examples));
}

static void the_header_is_found(void **state)
{
    (void)state;
    static const example examples[] = {
        {"Prices, daily\nDate,A\n2024-01-02,1\n", "A|1", "row 1, which starts 'Prices'"},
        {"Title,,\nRows,2,\n\na,b,c\n1,2,3\n4,5,6\nSource: us\n", "a,b,c|1,2,3|4,5,6", "row 7"},
        {"a,b\n(m),(kg)\n1,2\n", "a,b|1,2", "row 2"},
        {"Date,A,B\n,-,-\n2024-01-02,1,2\n", "A,B|1,2", "row 2"},
        {"a,b\n-,-\n1,2\n", "a,b|1,2", "row 2"},
        {"a,\n1.5,\n", "a|1.5"},
        {"2024\na,b\n1,2\n3,4\nSource: us, them, you\n", "a,b|1,2|3,4", "row 5"},
        {"Stocks,,Bonds\na,b,c\n1,2,3\n", "a,b,c|1,2,3", "row 1"},
        {"Price,Close,Close\nTicker,A,NA\nDate,,\n2024-01-02,1,2\n", "A,NA|1,2",
         "\"column\": \"Date\""},
        {"a,b\nm,kg\n1,2\n", "a,b|1,2", "row 2", {.skip_rows = "0"}},
        {"a,b\nm,kg\n1,2\n", "m,kg|1,2", .options.skip_rows = "1"},
        {"Date,7203,0.25\n2024-01-02,1,2\n", "7203,0.25|1,2", "taken as the header"},
        {",0,1\n0,0.5,1.5\n1,2.5,3.5\n", "0,1|0.5,1.5|2.5,3.5", "row numbers"},
        {"0,1\n0.5,1.5\n2.5,3.5\n", "0,1|0.5,1.5|2.5,3.5", "taken as the header"},
        {"10,20\n1,2\n", "10,20|1,2", .options.header = "true"},
        {"0,1\n0.5,1\n2.5,3\n", "column1,column2|0,1|0.5,1|2.5,3", .options.header = "false"},
        {"2024-01-02,,\n2024-01-03,1,2\n", "column2,column3|nan,nan|1,2", "no header"},
        {"id,x\n1,5\n2,6\n3,7\n", "id,x|1,5|2,6|3,7", "set ignore=1"},
        {"id,x,x\n1,2 kg,3\n", "x|3", .options.ignore = "id,2"},
        {"x\n1\n2\n4\n7\n", "x|1|2|4|7", "row 5 is the sum"},
        {"n,x\na,1\nTotal,1\n\n", "x|1", "text", {.skip_footer = "1"}}};
    expect_tables(examples, COUNT(examples));
}

static void rows_are_ordered_by_date(void **state)
{
    (void)state;
    static const example examples[] = {
        {"d,x\n2024-01-03,2\n2024-01-02,1\n", "x|1|2",
         "\"newest first\", \"first\": \"2024-01-02\""},
        {"x,d\n2,02/01/2024\n3,13/01/2024\n1,01/01/2024\n", "x|1|2|3", "were sorted"},
        {"d,x\n1/13/24,2\n12/31/23,1\n", "x|1|2"},
        {"d,x\n24-02-01,3\n24-01-31,2\n24-01-02,1\n", "x|1|2|3", "newest first"},
        {"d;x\n01.02.2024;2\n02.01.2024;1\n", "x|1|2"},
        {"d,x\n01/02/2024,2\n02/01/2024,1\n", "x|1|2", .options.date_order = "dmy"},
        {"d,x\n01/02/2024,2\n01/01/2024,1\n", "x|1|2", "same order; date_order"},
        {"d,x\n2024-01-02,1\n2024-01-02,2\n", "x|1|2", "rows 2 and 3 have the same date"},
        {"d,t,x\n2024-01-02,1:00 PM,2\n2024-01-02,11:00 AM,1\n", "x|1|2"},
        {"Date,x\n45294,2\n45293,1\n", "x|1|2"},
        {",x\n202403,3\n202402,2\n202401,1\n", "x|1|2|3"},
        {"x,y,\n0.3,1,202403.0\n0.2,1,202402.0\n0.1,1,202401.0\n", "x,y|0.1,1|0.2,1|0.3,1"},
        {"d,x,d,y\n2024-01,1,2024-02,2\n", "x,y|1,2", "different dates in columns 1 and 3"},
        {"d,x\n20240201,3\n20240131,2\n20240130,1\n", "x|1|2|3"},
        {"Year,x\n2024,3\n2023,2\n2022,1\n", "x|1|2|3"},
        {"day,x\n7,1\n2,2\n9,3\n", "day,x|7,1|2,2|9,3", "'day' is named like dates"},
        {"sales/day,p\n1,1\n2,1\n4,1\n", "sales/day,p|1,1|2,1|4,1", "only rises"},
        {"t,x\n2,2\n1,1\n", "x|1|2", .options.date_column = "t"},
        {"d,x\n2024-01-03,2\n2024-01-02,1\n", "x|2|1", "holds dates", {.date_column = "none"}}};
    expect_tables(examples, COUNT(examples));
}

static void numbers_are_dates_only_where_that_is_plain(void **state)
{
    (void)state;
    static const example tables[] = {
        {"yyyymm,x\n202402,3\n202401,2\n202312,1\n", "x|1|2|3"},
        {"id,when,x\na,202402,3\nb,202401,2\nc,202312,1\n", "x|1|2|3", "\"first\": \"2023-12-01\""},
        {"x,Period\n2,202402\n3,202403\n1,202401\n", "x|1|2|3", "were sorted"},
        {"TradeDate,x\n45295,3\n45294,2\n45293,1\n", "x|1|2|3"},
        {"x;as_of_date\n2;45294,75\n1;45294,25\n", "x|1|2"},
        {"Trade Day,x\n45295.0,3\n45294.0,2\n45293.0,1\n", "x|1|2|3"},
        {"Fiscal year,x\n2024,3\n2023,2\n2022,1\n", "x|1|2|3"},
        {"open_time,x\n1704240000,3\n1704153600,2\n1704067200,1\n", "x|1|2|3"},
        {"Date,x\n45294,2\n45295,3\n45293,1\n", "x|1|2|3", "were sorted"},
        {"Year,Month,x\n2024,1,3\n2023,12,2\n2023,11,1\n", "x|1|2|3", "\"first\": \"2023-11-01\""},
        {"Month,Year,x\nJan,2024,2\nDec,2023,1\n", "x|1|2", "read as one date"},
        {"Day,Month,Year,x\n2,1,2024,2\n1,1,2024,1\n", "x|1|2", "\"last\": \"2024-01-02\""},
        {"Year,Quarter,x\n2024,2,200\n2024,Q1,100\n2024,3,300\n", "x|100|200|300",
         "\"last\": \"2024-07-01\""},
        {"Year,Month,x\n2024,2,2\n2024,1,1\n", "Year,Month,x|2024,2,2|2024,1,1",
         .options.date_column = "none"},
        {"Year,Week,x\n2024,2,3\n2024,1,2\n2023,52,1\n", "Year,Week,x|2024,2,3|2024,1,2|2023,52,1",
         "'Year' is named like dates"},
        {"Date,Year,x\n2024-01-02,2024,1\n", "Year,x|2024,1", "'Year' is named like dates"},
        {"t,x\n45295,3\n45294,2\n45293,1\n", "t,x|45295,3|45294,2|45293,1",
         "'t' only falls, but was kept as data; set date_column=1"},
        {"x,t\n0.5,45295\n0.1,45294\n0.2,45293\n", "x,t|0.5,45295|0.1,45294|0.2,45293",
         "only falls"},
        {",x\n45295,2\n45294,1\n", "x|2|1", "set date_column=1"},
        {"t,x\n202402,2\n202403,3\n202401,1\n", "t,x|202402,2|202403,3|202401,1",
         "look like dates"},
        {"x,Target Date 2040\n1,0.02\n3,-0.02\n2,0.01\n",
         "x,Target Date 2040|1,0.02|3,-0.02|2,0.01", "kept as data"},
        {"x,Target Date\n1,20300\n3,20200\n2,20100\n", "x,Target Date|1,20300|3,20200|2,20100",
         "kept as data"},
        {"x,Late date\n1,0.3\n3,0.2\n2,0.1\n", "x,Late date|1,0.3|3,0.2|2,0.1", "kept as data"},
        {"10 Year,Lead time\n4.1,3\n4.2,7\n4.3,5\n", "10 Year,Lead time|4.1,3|4.2,7|4.3,5"}};
    expect_tables(tables, COUNT(tables));
    static const example errors[] = {
        {"Date,x\n0.2,1\n-0.1,2\n0.3,3\n", "column 'Date' does not hold dates", "date_column"},
        {"Year,Month,x\n2024,11,1\n2024,12,2\n2024,13,3\n", "row 4, column 'Year'", "date_column"},
        {"TradeDate,x\n45293,1\n45294,2\n45295,3\nMean,2\n", "'Mean' is not a date",
         "date_column"}};
    expect_errors(errors, COUNT(errors));
}

static void statistics_never_pass_silently_for_scenarios(void **state)
{
    (void)state;
    static const example errors[] = {
        {"n,x\na,1\nb,3\nAverage,2\nStd dev,1.4\n", "row 4, column 'n': 'Average'", "skip_footer"},
        {"n,x\na,1\nb,3\nMEAN:,2\n", "skip_footer=1", "skip_footer"},
        {"n,x\na,1\nb,3\n\nSt. dev.,1.4\nN,2\nSource: us, them, you\n", "skip_footer=3",
         "skip_footer"},
        {"n,x\na,1\nb,3\nMin,1\nMax,3\n", "skip_footer=2", "skip_footer", {.skip_footer = "1"}},
        {"n;x\na;1\nb;3\nMittelwert;2\n", "'Mittelwert'", "skip_footer"},
        {"n,x\na,1\nSubtotal,1\nb,3\nTotal,4\n", "row 3, column 'n': 'Subtotal'", "ignore"}};
    expect_errors(errors, COUNT(errors));
    static const example tables[] = {
        {"n,x\na,1\nb,3\nAverage,2\nStd dev,1.4\n", "x|1|3", "text", {.skip_footer = "2"}},
        {"n,x\nGood,3\nAverage,2\nPoor,1\n", "x|3|2|1", "row 3, column 'n': 'Average' may be"},
        {"n,x\na,3\nHigh volatility,1\n", "x|3|1", "may be a statistic"},
        {"n,x\na,3\nMean,3\n", "x|3|3", "may be a statistic", {.ignore = "n"}},
        {"d,n,x\n2024-01-02,a,3\n2024-01-03,Total,3\n", "x|3|3", "may be a statistic"},
        {"x,y\n0.0113,0.52\n-0.0301,0.11\n0.0207,-0.47\n0.0006,0.0533\n0.027,0.497\n",
         "x,y|0.0113,0.52|-0.0301,0.11|0.0207,-0.47|0.0006,0.0533|0.027,0.497",
         "row 5 is the sum or the mean"},
        {"x\n3\n5\n4\n4\n", "x|3|5|4|4"}};
    expect_tables(tables, COUNT(tables));
}

/* Far below the rows from which the columns are judged. */
static void statistics_are_noticed_in_a_long_file(void **state)
{
    (void)state;
    static char text[8000];
    char *end = stpcpy(text, ",x\n");
    for (int row = 0; row < 500; row++) {
        end += sprintf(end, "%d,%d\n", row, row % 7);
    }
    stpcpy(end, "mean,3\nstd,2\n");
    expect_errors(&(example){text, "row 502, column 'column1': 'mean'", "skip_footer"}, 1);
}

static void doubt_and_faults_name_the_place_and_the_option(void **state)
{
    (void)state;
    static const example examples[] = {
        {"", "empty", ""},
        {"a,b\n", "no rows of data", ""},
        {"a,b\nc,d\n", "hold no numbers", ""},
        {"PK\3\4....", "inside another", ""},
        {"\xD0\xCF\x11\xE0....", "save the sheet as CSV", ""},
        {"--x\r\nContent-Disposition: form-data\r\n\r\na\n1\n", "multipart", ""},
        {"a\n1\n\0\n", "line 3 has a zero byte", "encoding", .size = 6},
        {"a\n\x81\n", "line 2 is not valid windows-1252", "encoding"},
        {"a\n1\n", "is unknown", "encoding", {.encoding = "klingon"}},
        {"a\n1\n", "must be point or comma", "decimal", {.decimal = "\xFF"}},
        {"a\n1\n", "names no column at 'b'", "ignore", {.ignore = "b"}},
        {"a,b\n1,2\n3,\"4\n5,6\n", "row 3, column 2 opens a quotation", ""},
        {"a,b\n1,\"2\n3,4\n", "row 2, column 2 opens a quotation", ""},
        {"a,b\nabout 1,2\n3,4\n", "row 2, column 'a': 'about 1' is not a number", "gap"},
        {"a,b\n1,2\n3,inf\n", "row 3, column 'b'", "gap"},
        {"a,b\n1,2\n3,1e999\n", "row 3, column 'b'", "gap"},
        {"a,b\n1,2\na,b\n3,4\n", "row 3, column 'a'", "gap"},
        {"a,b\n1,2\nPart two\n3,4\n", "row 3, column 'a': 'Part two' stands alone", "skip_footer"},
        {"a\nabout 1\n2\n3\n", "could each be the header", "skip_rows"},
        {"a,b\nm,kg\n1,2\n", "set skip_rows=0 for the first", "skip_rows"},
        {"x1,2.5\n3,4\n", "row 1 has both words and numbers", "header"},
        {"a,b\n1,2\n3\n4,5\n", "row 3 has 1 cell", ""},
        {"a,b\n1,2\n1,234.5,\n3,4\n", "row 3 has 3 cells, but the header has 2", ""},
        {"a,b\n1,5,2,5\n3,5,4,5\n", "row 2 has 4 cells", ""},
        {"a;b\n1.234;2\n", "row 2, column 'a': '1.234' could have decimals or thousands",
         "decimal"},
        {"a,b\n\"1,234\",2\n", "set decimal=point", "decimal"},
        {"a;b\n1,5;2\n3;4.5\n", "row 3, column 'b': '4.5' does not have a decimal comma", "ignore"},
        {"a,b\n1,2 kg\n3,4 kg\n", "row 2, column 'b': '2 kg'", "ignore"},
        {"a,a\n1,2\n", "columns 1 and 2 are both named 'a'", "ignore"},
        {"n,x\na,1\nb,2\nTotal,3\n", "row 4, column 'n': 'Total' looks like a total",
         "skip_footer"},
        {"d,x\n01/02/2024,1\n02/01/2024,2\n", "row 2, column 'd'", "date_order"},
        {"d,x\n13/01/2024,1\n01/14/2024,2\n", "row 3, column 'd': the day and the month",
         "date_order"},
        {"d,x\n2024-02-30,1\n2024-03-01,2\n", "row 2, column 'd': '2024-02-30' is not a date",
         "date_column"},
        {"d,x\n2024-03-01,1\n,2\n", "row 3, column 'd'", "date_column"},
        {"d,x\n12/30/49,1\n1/13/50,2\n1/14/50,3\n", "century", "date_column"}};
    expect_errors(examples, COUNT(examples));
}

static void suffixes_multiply(void **state)
{
    (void)state;
    static const example tables[] = {
        {"Date,V\n2024-01-02,12.40K\n2024-01-03,3M\n2024-01-04,$1.5bn\n2024-01-05,-\n",
         "V|12400|3000000|1500000000|nan", "suffixes"},
        {"a;V\n1,5;12,4K\n2;(1,05M)\n", "a,V|1.5,12400|2,-1050000", "suffixes"},
        {"Date,1M,3M,1Y\n2024-01-02,1,2,3\n", "1M,3M,1Y|1,2,3"},
        {"n,x\nAcme,1\n3M,5\nBolt,2\nCog,7\nDyn,3\n", "x|1|5|2|7|3", "holds text"}};
    expect_tables(tables, COUNT(tables));
    static const example errors[] = {{"a,b\n1,2m\n3,4m\n", "'2m'", "ignore"},
                                     {"a,b\n1,300 K\n3,290 K\n", "'300 K'", "ignore"}};
    expect_errors(errors, COUNT(errors));
}

static void long_tables_are_pivoted(void **state)
{
    (void)state;
    static const example tables[] = {
        {"x,n,d\n3,B,2024-01-03\n4,B,2024-01-02\n1,A,2024-01-03\n2,A,2024-01-02\n", "B,A|4,2|3,1",
         "pivoted"},
        {"d,Name,Ticker,x\n2024-01-02,Na,NA,1\n2024-01-02,To,7203,2\n2024-01-03,To,7203,3\n",
         "NA,7203|1,2|nan,3", "2024-01-03, column 'NA' has no value"},
        {"d,id,x\n2024-01-02,11,1\n2024-01-02,12,2\n2024-01-03,11,3\n2024-01-03,12,4\n",
         "11,12|1,2|3,4", "pivoted"},
        {"d,Tenor,x\n2024-01-02,3M,1\n2024-01-02,1Y,2\n2024-01-03,3M,3\n2024-01-03,1Y,4\n",
         "3M,1Y|1,2|3,4", "pivoted"},
        {"Year,n,x,y\n2023,A,1,5\n2024,A,2,6\n2023,B,3,7\n2024,B,4,8\n",
         "x: A,x: B,y: A,y: B|1,3,5,7|2,4,6,8", "pivoted"},
        {"Scenario,Asset,x\n1,A,1\n1,B,2\n2,A,3\n2,B,4\n", "A,B|1,2|3,4", "pivoted"},
        {"d,n,f,x\n2024-01,A,p,1\n2024-01,A,q,2\n2024-01,B,p,3\n2024-01,B,q,4\n2024-02,A,p,5\n2024-"
         "02,A,q,6\n2024-02,B,p,7\n2024-02,B,q,8\n",
         "A: p,A: q,B: p,B: q|1,2,3,4|5,6,7,8", "\"pivot\": [\"n\", \"f\"]"},
        {"d,n,x\n2024-01,A,1\n2024-01,B,2\n2024-01,B,2\n2024-02,A,3\n2024-02,B,4\n", "A,B|1,2|3,4",
         "repeat another exactly"},
        {"d,Ticker,x\n2024-01,A,1\n2024-01,B,2\n2024-02,a.,3\n2024-02,B,4\n",
         "A,B,a.|1,2,nan|nan,4,3", "another spelling"},
        {"Asset,Scenario,x\nA,up,1\nA,down,2\nB,down,3\nB,up,4\n", "A,B|1,4|2,3",
         "\"dates\": null"},
        {",n,x\n202401,A,1\n202402,A,2\n202401,B,3\n202402,B,4\n", "A,B|1,3|2,4", "pivoted"},
        {"d,Code,x\n2024-01,7203.T,1\n2024-01,6758.T,2\n2024-02,7203.T,3\n",
         "7203.T,6758.T|1,2|3,nan", "pivoted"},
        {"d,h,x\n2024-01,1,1\n2024-01,2,2\n2024-02,1,3\n",
         "1,2|1,2|3,nan",
         "pivoted",
         {.pivot = "h"}},
        {"d,n,x\n2024-01,A,1\n2024-01,B,2\n2024-02,A,3\n",
         "x|1|2|3",
         "same date",
         {.pivot = "none"}},
        {"d,n,x\n2024-01,up,1\n2024-02,down,2\n2024-02,up,3\n2024-03,up,4\n", "x|1|2|3|4",
         "same date"}};
    expect_tables(tables, COUNT(tables));
    static const example errors[] = {
        {"d,n,x\n2024-01,A,1\n2024-01,B,2\n2024-01,B,9\n2024-02,A,3\n2024-02,B,4\n",
         "rows 3 and 4 have the same date and the same 'n'", "pivot"},
        {"d,Ticker,x\n2024-01,A,1\n2024-01,,2\n2024-02,A,3\n", "row 3, column 'Ticker' has no name",
         "pivot"},
        {"n,x\nA,1\nB,2\n", "needs a column of dates", "pivot", {.pivot = "n"}}};
    expect_errors(errors, COUNT(errors));
}

static void sentinels_become_gaps(void **state)
{
    (void)state;
    static const example tables[] = {
        {"a,b\n1.5,-999\n-99.99,2\n-3,4\n", "a,b|1.5,nan|nan,2|-3,4", "taken for a missing value"},
        {"a\n1.5%\n-99.99%\n-3%\n", "a|0.015|nan|-0.03", "taken for a missing value"},
        {"9999 marks a gap\na,b\n1,9999\n5,2\n3,4\n", "a,b|1,nan|5,2|3,4",
         "taken for a missing value"},
        {"a\n5\n9999\n3\n", "a|5|9999|3", "kept as data"},
        {"a\n5\n-999\n3\n", "a|5|-999|3", "kept as data", {.gap = "none"}},
        {"a;b\n5,5;1\n-7,50;2\n", "a,b|5.5,1|nan,2", "has no value", {.gap = "-7.5"}},
        {"a,b\n999.99,-80.5\n950.5,-99.99\n980,60\n", "a,b|999.99,-80.5|950.5,-99.99|980,60"}};
    expect_tables(tables, COUNT(tables));
}

static void two_rows_make_a_header(void **state)
{
    (void)state;
    static const example tables[] = {{"Title\n\n,A,,B,\nDate,p,q,p,q\n2024-01-02,1,2,3,4\n",
                                      "A: p,A: q,B: p,B: q|1,2,3,4", "row 1"},
                                     {"p,p,q,q\nA,B,A,B\n1,2,3,4\n", "p: A,p: B,q: A,q: B|1,2,3,4"},
                                     {"x\nd,p,p,q,q\nt,11,12,11,12\n2024-01-02,1,2,3,4\n",
                                      "p: 11,p: 12,q: 11,q: 12|1,2,3,4", .options.skip_rows = "1"}};
    expect_tables(tables, COUNT(tables));
}

static void the_first_of_several_tables_is_read(void **state)
{
    (void)state;
    static const char TWO[] = "a,b\n1,2\n5,4\n\nx,y,z\n4,2,3\n1,5,6\n7,8,9\n";
    static const example tables[] = {
        {TWO, "a,b|1,2|5,4", "skip_rows=4 starts there, and skip_footer=4"},
        {TWO, "x,y,z|4,2,3|1,5,6|7,8,9", .options.skip_rows = "4"},
        {TWO, "a,b|1,2|5,4", .options.skip_footer = "4"},
        {"a,b\n1,2\n5,4\n\n10 more\nc,d\n1,2\n", "a,b|1,2|5,4", "another table"},
        {"n,x,y\nA,1,2\nB,3,4\n\nd,A,B\n2024-01,5,6\n2024-02,7,8\n2024-03,9,1\n", "A,B|5,6|7,8|9,1",
         "row 3"},
        {"Name,Ours\nYear,2024\nRows,2\n\na,b,c\n1,2,3\n4,5,6\n", "a,b,c|1,2,3|4,5,6", "row 3"},
        {"a,b\n1,2\n5,4\n\nSource: us, them, you\n", "a,b|1,2|5,4", "row 5"}};
    expect_tables(tables, COUNT(tables));
}

static void only_advice_that_works_is_given(void **state)
{
    (void)state;
    static const example errors[] = {
        {"a,b\n1,x\n2,y\n3,4\n5,6\n", "correct it; or set ignore=2 ", "ignore"},
        {"a\n1\n2\n3\nx\ny\n4\n5\n6\n", "'x' is not a number; correct it", ""},
        {"a,b\n1,2\nPart two\n3,4\n5,6\n", "skip_footer=3 ", "skip_footer"},
        {"d;x\n01/02/2024;1.234\n02/01/2024;2\n", "decimals, with date_order=dmy", "decimal"},
        {"a,a\x19\n1,2\n", "both named 'a'", "ignore"},
        {"a,a,a\n1,2,3\n", "set ignore=2,3 ", "ignore"},
        {"d,x\n13/01/2024,1\n", "set date_order=dmy", "date_order", {.date_order = "mdy"}}};
    expect_errors(errors, COUNT(errors));
}

/* ---- Random tables in random dialects ---- */

enum { ROWS = 400, COLUMNS = 3 };

static void write_row(FILE *out, size_t row, const double *values, unsigned style)
{
    const char delimiter = ",;\t|"[style % 4];
    const bool comma = style & 4, quoted = (style & 8) || (comma && delimiter == ',');
    const time_t day = (time_t)(10900 + row) * 86400;
    struct tm date;
    gmtime_r(&day, &date);
    const int first = style & 16 ? date.tm_mday : date.tm_mon + 1;
    fprintf(out, "%d/%d/%d", first, date.tm_mday + date.tm_mon + 1 - first, date.tm_year + 1900);
    for (size_t j = 0; j < COLUMNS; j++) {
        char text[32] = "";
        if (!isnan(values[j])) {
            snprintf(text, sizeof text, "%.17g", values[j]);
        }
        if (comma && strchr(text, '.')) {
            *strchr(text, '.') = ',';
        }
        fprintf(out, "%c%s%s%s", delimiter, quoted ? "\"" : "", text, quoted ? "\"" : "");
    }
    fputs(style & 32 ? "\r\n" : "\n", out);
}

static void any_dialect_gives_the_same_bits(void **state)
{
    (void)state;
    unsigned short seed[3] = {4, 5, 6};
    static double values[ROWS][COLUMNS];
    for (int trial = 0; trial < 40; trial++) {
        const unsigned style = (unsigned)nrand48(seed);
        char *text;
        size_t size;
        FILE *out = open_memstream(&text, &size);
        const char d = ",;\t|"[style % 4];
        fprintf(out, "%sDate%ca%cb%cc\n", style & 64 ? "Report 7, final\n\n" : "", d, d, d);
        for (size_t i = 0; i < ROWS; i++) {
            const size_t row = style & 128 ? ROWS - 1 - i : i;
            for (size_t j = 0; j < COLUMNS; j++) {
                values[row][j] = j == 2 && row < 350 ? NAN : 2000 * erand48(seed) - 1000;
            }
            write_row(out, row, values[row], style);
        }
        fclose(out);
        dataset table;
        json_t *description;
        assert_int_equal(csv_read(text, size, &(csv_options){0}, &table, &description, NULL),
                         TAILOPT_OK);
        assert_true(table.rows == ROWS && table.columns == COLUMNS);
        assert_memory_equal(table.values, values, sizeof values);
        json_decref(description);
        dataset_release(&table);
        free(text);
    }
}

static void sizes_have_limits(void **state)
{
    (void)state;
    static char text[3 << 20];
    for (size_t j = 0; j <= DATASET_MAX_COLUMNS; j++) {
        memcpy(text + 2 * j, "1,", sizeof "1,");
    }
    expect_errors(&(example){text, "row 1 has over 10000 columns", ""}, 1);
    memset(text, 'x', sizeof text - 1);
    expect_errors(&(example){text, "row 1 is over 2097152 bytes", ""}, 1);
    memcpy(text + DATASET_MAX_LABEL + 1, "\n1\n", sizeof "\n1\n");
    expect_errors(&(example){text, "over 200 bytes", "skip_rows"}, 1);
}

static void options_are_set_by_name(void **state)
{
    (void)state;
    csv_options options = {0};
    tailopt_error error;
    assert_int_equal(csv_set_option(&options, "date_order", "dmy", &error), TAILOPT_OK);
    assert_string_equal(options.date_order, "dmy");
    assert_int_equal(csv_set_option(&options, "sep", ";", &error), TAILOPT_INVALID);
    assert_non_null(strstr(error.detail, "delimiter"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(encodings_and_delimiters_are_detected),
        cmocka_unit_test(numbers_are_read_as_written),
        cmocka_unit_test(the_header_is_found),
        cmocka_unit_test(rows_are_ordered_by_date),
        cmocka_unit_test(numbers_are_dates_only_where_that_is_plain),
        cmocka_unit_test(statistics_never_pass_silently_for_scenarios),
        cmocka_unit_test(statistics_are_noticed_in_a_long_file),
        cmocka_unit_test(doubt_and_faults_name_the_place_and_the_option),
        cmocka_unit_test(suffixes_multiply),
        cmocka_unit_test(long_tables_are_pivoted),
        cmocka_unit_test(sentinels_become_gaps),
        cmocka_unit_test(two_rows_make_a_header),
        cmocka_unit_test(the_first_of_several_tables_is_read),
        cmocka_unit_test(only_advice_that_works_is_given),
        cmocka_unit_test(any_dialect_gives_the_same_bits),
        cmocka_unit_test(sizes_have_limits),
        cmocka_unit_test(options_are_set_by_name)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
