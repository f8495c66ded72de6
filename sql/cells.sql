-- The steps that reduce a survey's units to cells. Each step may read the ones above it.

-- name: sampled
-- One row a unit, under fixed names: k0, k1, ... make the cell, and y0, y1, ... are the outcomes.
SELECT
    $columns
FROM $units

-- name: profile
SELECT
    $figures
FROM sampled
WHERE responded AND weight > 0

-- name: cell_sums
-- The occupied cells, with the full sample's sums. Domains split them into further rows.
SELECT
    CAST(row_number() OVER (ORDER BY $keys) - 1 AS INTEGER) AS cell,
    $keys,
    $sums
FROM sampled
WHERE weight > 0
GROUP BY $keys

-- name: group_counts
-- How many random groups each stratum gets: its part of the units and of the squared weights
-- decides. NULL keeps the units of a small stratum single.
SELECT stratum, CASE WHEN units > 2 * wanted THEN wanted END AS wanted
FROM (
    SELECT
        stratum,
        units,
        CAST(greatest($fewest, ceil(round(
            $groups * (units / sum(units) OVER () + squares / sum(squares) OVER ()) / 2, 6
        ))) AS BIGINT) AS wanted
    FROM (
        SELECT stratum, count(*) AS units, sum(weight * weight) AS squares
        FROM sampled
        GROUP BY stratum
    ) AS sizes
) AS shares

-- name: hashed
-- Squaring modulo a prime scrambles the row number, alike in every version of every engine.
SELECT
    $columns,
    coalesce((mixed * mixed + 1013904223) % 2147483647 % wanted, cluster) AS cluster
FROM (
    SELECT *, (spread * spread + 12345) % 2147483647 AS mixed
    FROM (
        SELECT *, (cluster % 2147483647 * 1103515245 + 362437) % 2147483647 AS spread
        FROM sampled
    ) AS first_round
) AS second_round
JOIN group_counts USING (stratum)

-- name: unit_groups
SELECT
    CAST(row_number() OVER (ORDER BY stratum, cluster) - 1 AS INTEGER) AS unit_group,
    stratum,
    cluster,
    count(*) AS units,
    max(population) AS population
FROM $source
GROUP BY stratum, cluster

-- name: group_sums
-- All that a replicate needs: each group's sums in each cell that it occupies.
SELECT
    cell,
    unit_group,
    $sums
FROM $source AS unit
JOIN unit_groups USING (stratum, cluster)
JOIN cell_sums ON $same_cell
WHERE weight > 0
GROUP BY cell, unit_group

-- name: supplied_sums
-- The same from the file's replicate weights, each of which is summed as if it were a group.
SELECT
    cell,
    unit_group,
    $sums
FROM (
    SELECT *, list_extract(replicate_weights, CAST(unit_group + 1 AS INTEGER)) AS replicate_weight
    FROM (
        SELECT unit.*, cell, unnest(generate_series(0, $last)) AS unit_group
        FROM sampled AS unit
        JOIN cell_sums ON $same_cell
        WHERE weight > 0
    ) AS repeated
) AS replicated
GROUP BY cell, unit_group
