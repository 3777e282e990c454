# Builds, sorts and renders tables and hashes: cords, and objects with C++ classes.
# Parser collects only once a script has turned that on.

@main[][round;rows;index;page]
^memory:auto-compact(3)
$kept[^hash::create[]]
^for[round](1;$request:argv.1){
	$rows[^table::create{name	price}]
	^for[index](1;1000){^rows.append{item-^eval($index * $round * 7919 % 5003)	^eval($index % 97)}}
	^rows.sort($rows.price)
	^rows.menu{$kept.[$rows.name][$.price($rows.price)$.title[^rows.name.upper[]]]}
	$page[^rows.menu{<li>$kept.[$rows.name].title: $rows.price</li>}]
	$page[^page.match[ITEM-(\d+)][g]{<b>$match.1</b>}]
	^kept.count[] ^page.length[] ^math:md5[$page]
}
