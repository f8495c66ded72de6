-- What a report reads of a run, beyond what `show` does.

-- name: targets
SELECT * FROM targets WHERE run = :name

-- name: merges
SELECT term, level, respondents, merged_into FROM merges WHERE run = :name

-- name: class_rates
-- The classes are the combinations of whichever columns the nonrespondents have, but for those
-- that the terms take as numbers.
WITH own AS (SELECT * FROM nrw_store.cells JOIN nrw_store.runs USING (run) WHERE run = :name),
known AS (
    SELECT list(DISTINCT place ORDER BY place) AS places
    FROM own, unnest(range(1, len(levels) + 1)) AS numbered(place)
    WHERE nonrespondents > 0 AND levels[place] IS NOT NULL
        AND NOT contains(lower(:terms), 'linear(' || lower(cell_variables[place]) || ')')
)
SELECT
    array_to_string(list_select(cell_variables, places), ':') AS term,
    array_to_string(list_select(levels, places), ':') AS class,
    CAST(sum(respondents + nonrespondents) AS BIGINT) AS sampled,
    CAST(sum(respondents) AS BIGINT) AS respondents,
    sum(respondent_weight) / sum(respondent_weight + nonrespondent_weight) AS rate
FROM own, known
WHERE places IS NOT NULL AND respondents + nonrespondents > 0
GROUP BY ALL
ORDER BY min(cell)

-- name: first_replicates
SELECT result, estimate FROM nrw_store.replicates WHERE run = :name AND result <= :most

-- name: cell_weights
SELECT mass / respondents AS final_weight, respondents
FROM cells
WHERE run = $run AND method = $method AND respondents > 0
QUALIFY dense_rank() OVER (ORDER BY outcome, category, tilt) = 1

-- name: weight_bins
WITH weights AS MATERIALIZED (SELECT final_weight, $respondents AS respondents FROM ($weights)),
ends AS (SELECT min(final_weight) AS low, max(final_weight) AS high FROM weights)
SELECT
    CAST(coalesce(least(floor($bins * (final_weight - low) / nullif(high - low, 0)), $bins - 1), 0) AS INTEGER) AS bin,
    CAST(sum(respondents) AS DOUBLE) AS respondents,
    sum(final_weight * respondents) AS total,
    any_value(low) AS low,
    any_value(high) AS high
FROM weights, ends
GROUP BY 1
