/* A host in C that is also one in C++.
 *
 *     host DATA QUANTITY...   reads a count and the cells; prints each one's status, error, values and derivatives
 *     host - DATA...          prints the status of loading each file, and evaluates those that load
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "petscbte_table.h"

static void walk(const petscbte_table *table) {
    for (int step = 0; step <= 50; step++) {
        double conditions[8], derivatives[8], value, low, high;
        for (int axis = 0; axis < petscbte_table_axes(table); axis++) {
            petscbte_table_range(table, axis, &low, &high);
            conditions[axis] = low + (high - low) * step / 50;
        }
        for (int quantity = 0; quantity < petscbte_table_quantities(table); quantity++)
            petscbte_table_evaluate(table, 1, conditions, 1, &quantity, &value, derivatives, NULL, NULL);
    }
}

static int refuses_bad_arguments(const petscbte_table *table) {
    double numbers[8] = {0};
    int none = petscbte_table_quantity(table, "no such"), first = 0;
    return none == -1 && !petscbte_table_axis_name(table, 8) && petscbte_table_axis(NULL, "field") == -1 &&
           petscbte_table_evaluate(table, 1, numbers, 1, &none, numbers, NULL, NULL, NULL) == PETSCBTE_BAD_ARGUMENT &&
           petscbte_table_evaluate(NULL, 1, numbers, 1, &first, numbers, NULL, NULL, NULL) == PETSCBTE_BAD_ARGUMENT;
}

int main(int argc, char **argv) {
    petscbte_table *table;
    if (!strcmp(argv[1], "-")) {
        for (int i = 2; i < argc; i++) {
            printf("%d\n", petscbte_table_load(argv[i], &table));
            if (table) walk(table);
            petscbte_table_free(table);
        }
        return 0;
    }
    int cells, count = argc - 2, wanted[16];
    if (petscbte_table_load(argv[1], &table) || !refuses_bad_arguments(table) || scanf("%d", &cells) != 1) return 1;
    int axes = petscbte_table_axes(table), *statuses = (int *)calloc(cells, sizeof(int));
    double *conditions = (double *)calloc(cells * (axes + 1 + count + count * axes), sizeof(double));
    double *errors = conditions + cells * axes, *values = errors + cells, *derivatives = values + cells * count;
    for (int i = 0; i < count; i++) wanted[i] = petscbte_table_quantity(table, argv[2 + i]);
    for (int i = 0; i < cells * axes; i++)
        if (scanf("%lf", conditions + i) != 1) return 1;
    int worst = petscbte_table_evaluate(table, cells, conditions, count, wanted, values, derivatives, errors, statuses);
    for (int cell = 0; cell < cells; cell++) {
        if (statuses[cell] > worst) return 1;
        printf("%d %.17g", statuses[cell], errors[cell]);
        for (int i = 0; i < count; i++) printf(" %.17g", values[cell * count + i]);
        for (int i = 0; i < count * axes; i++) printf(" %.17g", derivatives[cell * count * axes + i]);
        printf("\n");
    }
    free(conditions);
    free(statuses);
    petscbte_table_free(table);
    return 0;
}
