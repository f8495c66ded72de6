-- Decides types over whole columns of text.

-- name: kinds
-- Stacking the columns keeps this one expression, however wide the file is.
SELECT
    place,
    CASE
        WHEN regexp_full_match(raw, $whole) THEN 'whole'
        WHEN regexp_full_match(raw, $plain) THEN 'plain'
        WHEN regexp_full_match(raw, $unclear) THEN 'unclear_point'
        ELSE $kind
    END AS kind,
    count(*) AS rows,
    min(raw) AS least,
    max(raw) AS greatest
FROM (SELECT unnest([$places]) AS place, unnest([$columns]) AS raw FROM $relation)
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
