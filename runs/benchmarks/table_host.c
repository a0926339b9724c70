/* host DATA CELLS COUNT QUANTITY...: prints the least CPU seconds of a lookup, without and with derivatives. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "petscbte_table.h"

int main(int argc, char **argv) {
    petscbte_table *table;
    if (argc < 5 || petscbte_table_load(argv[1], &table)) return 1;
    size_t cells = strtoul(argv[3], NULL, 10), axes = petscbte_table_axes(table), count = argc - 4;
    int *wanted = malloc(count * sizeof *wanted);
    double *conditions = malloc(cells * axes * sizeof(double)), *values = malloc(cells * count * sizeof(double));
    double *derivatives = malloc(cells * count * axes * sizeof(double));
    FILE *file = fopen(argv[2], "rb");
    if (!file || fread(conditions, sizeof(double), cells * axes, file) != cells * axes) return 1;
    for (size_t i = 0; i < count; i++) wanted[i] = petscbte_table_quantity(table, argv[4 + i]);
    for (int with = 0; with < 2; with++) {
        double least = 1e9;
        for (int repeat = 0; repeat < 3; repeat++) {
            clock_t start = clock();
            double *slopes = with ? derivatives : NULL;
            if (petscbte_table_evaluate(table, cells, conditions, count, wanted, values, slopes, NULL, NULL)) return 1;
            double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
            if (seconds < least) least = seconds;
        }
        printf("%g\n", least);
    }
    return 0;
}
