-- Decides types over whole columns of text.

-- name: kinds
-- Its source stacks the columns: a row is a column's place, a value, and how often it occurs.
SELECT
    place,
    CASE
        WHEN regexp_full_match(raw, $whole) THEN 'whole'
        WHEN regexp_full_match(raw, $plain) THEN 'plain'
        WHEN regexp_full_match(raw, $unclear) THEN 'unclear_point'
        ELSE $kind
    END AS kind,
    CAST(sum(times) AS BIGINT) AS rows,
    min(raw) AS least,
    max(raw) AS greatest
FROM $written
WHERE raw IS NOT NULL
GROUP BY ALL

-- name: unit_counts
SELECT
    $levels,
    sum($weight) AS count,
    count(*) AS rows,
    count(*) FILTER (NOT coalesce($weight >= 0 AND isfinite($weight), false)) AS unusable
FROM ($units)
WHERE $condition
GROUP BY ALL
ORDER BY ALL
LIMIT $most
