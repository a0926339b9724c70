/* petscbte table reader, for C99 and C++. Compile petscbte_table.c with your code, and link with -lm.
 *
 *     petscbte_table *table;
 *     int status = petscbte_table_load("table.dat", &table);
 *     int wanted[] = {petscbte_table_quantity(table, "mobility"), petscbte_table_quantity(table, "ionization_rate")};
 *     status = petscbte_table_evaluate(table, cells, conditions, 2, wanted, values, NULL, NULL, NULL);
 *     petscbte_table_free(table);
 *
 * table.txt lists the axes and the quantities, with their units. Indices start at 0. A loaded table is only read, so
 * any number of threads may evaluate it at once. Nothing here prints or exits.
 */
#ifndef PETSCBTE_TABLE_H
#define PETSCBTE_TABLE_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    PETSCBTE_OK = 0,
    PETSCBTE_INEXACT = 1,      /* a cell has values, but their error is above the tolerance */
    PETSCBTE_FAILED = 2,       /* solves failed near a cell, as where there is no steady state; its values are NaN */
    PETSCBTE_OUTSIDE = 3,      /* a cell is outside the box, or has a NaN; its values are NaN */
    PETSCBTE_BAD_ARGUMENT = 4, /* a null pointer, or no such index; nothing was written */
    PETSCBTE_CANNOT_READ = 5,
    PETSCBTE_NOT_A_TABLE = 6,
    PETSCBTE_NEWER_VERSION = 7,
    PETSCBTE_DAMAGED = 8,
    PETSCBTE_NO_MEMORY = 9
};

typedef struct petscbte_table petscbte_table;

/* Reads and checks a file. Unless it returns PETSCBTE_OK, *table is NULL. */
int petscbte_table_load(const char *path, petscbte_table **table);
void petscbte_table_free(petscbte_table *table);

/* A sentence for any status. */
const char *petscbte_table_message(int status);

/* How many there are. */
int petscbte_table_axes(const petscbte_table *table);
int petscbte_table_quantities(const petscbte_table *table);

/* The index of a name such as "field", "fractions:O2", "mobility", "N2 elastic" or "power:elastic"; or -1. */
int petscbte_table_axis(const petscbte_table *table, const char *name);
int petscbte_table_quantity(const petscbte_table *table, const char *name);

/* NULL for an index that the table lacks. The text lasts as long as the table. */
const char *petscbte_table_axis_name(const petscbte_table *table, int axis);
const char *petscbte_table_axis_unit(const petscbte_table *table, int axis);
const char *petscbte_table_quantity_name(const petscbte_table *table, int quantity);
const char *petscbte_table_quantity_unit(const petscbte_table *table, int quantity);

/* The ends of an axis. */
int petscbte_table_range(const petscbte_table *table, int axis, double *low, double *high);

/* Evaluates `count` quantities in each of `cells` cells, and returns the highest status of any cell.
 *
 *     conditions   [cells][axes]
 *     quantities   [count], from petscbte_table_quantity
 *     values       [cells][count]
 *     derivatives  [cells][count][axes], per unit of each axis; or NULL
 *     errors       [cells], relative; or NULL
 *     statuses     [cells]; or NULL
 */
int petscbte_table_evaluate(const petscbte_table *table, size_t cells, const double *conditions, int count,
                            const int *quantities, double *values, double *derivatives, double *errors, int *statuses);

#ifdef __cplusplus
}
#endif

#endif
