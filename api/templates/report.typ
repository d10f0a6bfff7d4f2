// Lays out the blocks of `api/report/document.py`. Their strings are data, and are never evaluated.

#let (report, standings, svg_style) = json(bytes(sys.inputs.data))
#let (ink, soft, blue, navy, rule) = ("#16232f", "#4f5d6a", "#0c6b9c", "#0f2638", "#d5dce3").map(rgb)
#let tones = (
  act: ("#b42318", "#fdecea"),
  plan: ("#94500a", "#fdf2dd"),
  unknown: ("#4a5866", "#e9edf1"),
  ok: ("#17694a", "#e3f4ec"),
)
#let family = "Libertinus Serif"

// A word that is wider than its column may break anywhere.
#let breakable(string) = if string.contains(regex("\\S{19,}")) {
  let parts(word) = word.clusters().chunks(6).map(part => box(part.join())).join()
  string.split(" ").map(word => if word.contains(regex("[^\\s/-]{19,}")) { parts(word) } else { word }).join(" ")
} else { string }

#let badge(standing) = {
  let (tone, tint) = tones.at(standing).map(rgb)
  let words = text(size: 8pt, weight: "bold", fill: tone, standings.at(standing))
  box(fill: tint, radius: 6pt, inset: (x: 4pt), outset: (y: 2.2pt), words)
}

#let words(one) = {
  if one.standing != "" { badge(one.standing) + " " }
  if one.bold != "" {
    let lead = strong(breakable(one.bold))
    if one.anchor == "" { lead } else { link(label(one.anchor), text(fill: blue, lead)) }
    if one.plain != "" { " " }
  }
  breakable(one.plain)
  for note in one.notes {
    linebreak()
    if one.is_digest { text(font: "DejaVu Sans Mono", size: 7pt, fill: soft, note) } else {
      text(size: 8.3pt, fill: soft, breakable(note))
    }
  }
}

#let title(string) = if string != "" { block(sticky: true, above: 11pt, below: 5pt, strong(string)) }
#let ruled(..parts) = table(
  stroke: (bottom: 0.4pt + rule, top: none, x: none),
  inset: (x, _) => (left: if x > 0 { 7pt } else { 0pt }, right: 0pt, y: 3.4pt),
  ..parts,
)

#let lay-out(one) = if one.kind == "heading" {
  if one.level == 4 { title(one.text) } else {
    let mark = if one.standing != "" { h(6pt) + box(baseline: -1.5pt, badge(one.standing)) }
    [#heading(level: one.level - 1, breakable(one.text) + mark)#if one.anchor != "" { label(one.anchor) }]
  }
} else if one.kind == "paragraph" {
  block(sticky: one.keeps_next, text(fill: if one.is_soft { soft } else { ink }, words(one.text)))
} else if one.kind == "items" {
  let items = text(size: 9pt, list(..one.texts.map(words)))
  if one.are_warnings {
    block(width: 100%, fill: rgb("#fffaf0"), stroke: (left: 2pt + rgb("#c98a1b")), inset: 6pt, items)
  } else { items }
} else if one.kind == "facts" {
  title(one.title)
  let cells = one.pairs.map(((name, value)) => (text(fill: soft, name), strong(value)))
  ruled(columns: (auto, 1fr), align: (left, right), ..cells.flatten())
} else if one.kind == "table" {
  title(one.title)
  if one.rows == () { block(text(fill: soft, one.if_empty)) } else {
    let heads = one.columns.map(column => text(size: 8.5pt, fill: soft, column.title))
    ruled(
      columns: one.columns.map(column => column.share * 1fr),
      align: one.columns.map(column => if column.is_number { right } else { left }),
      ..if one.columns.first().title != "" { (table.header(..heads),) },
      ..one.rows.flatten().map(cell => table.cell(breakable: false, words(cell))),
    )
  }
} else if one.kind == "figure" {
  title(one.title)
  if one.svg == none { block(text(fill: soft, one.if_empty)) } else {
    let (start, ..rest) = one.svg.split(">")
    let style = "<style>" + svg_style + "svg text{font-family:'" + family + "';font-size:13px}</style>"
    let whole = start + " xmlns='http://www.w3.org/2000/svg'>" + style + rest.join(">")
    image(bytes(whole), format: "svg", width: 100%, alt: one.title)
  }
} else if one.kind == "pair" {
  block(breakable: false, above: 11pt, grid(columns: (1fr, 1fr), gutter: 20pt, ..one.blocks.map(lay-out)))
} else if one.kind == "signatures" {
  let place-for((role, name)) = {
    block(height: 52pt, below: 0pt, text(size: 8.5pt, fill: soft, role) + linebreak() + strong(breakable(name)))
    line(length: 100%, stroke: 0.5pt + ink)
    block(above: 4pt, text(size: 8.5pt, fill: soft)[Signature #h(1fr) Date #h(20%)])
  }
  block(breakable: false, above: 22pt, grid(columns: (1fr, 1fr), gutter: 28pt, ..one.names.map(place-for)))
}

#set document(title: "Fatigue assessment: " + report.title)
#set text(font: (family, "DejaVu Sans Mono", "New Computer Modern Math"), size: 9.6pt, fill: ink, lang: "en")
#set text(ligatures: false, hyphenate: false)
#set par(leading: 0.52em, spacing: 0.85em)
#set page(
  paper: if report.paper == "letter" { "us-letter" } else { "a4" },
  margin: (x: 18mm, top: 18mm, bottom: 20mm),
  footer: context text(size: 8pt, fill: soft, grid(
    columns: (1fr, auto),
    gutter: 12pt,
    breakable(report.title) + ". " + breakable(report.revision) + ".",
    [#counter(page).display() of #counter(page).final().first()],
  )),
)
#show heading.where(level: 1): it => block(above: 20pt, below: 8pt, sticky: true, text(size: 14pt, it.body))
#show heading.where(level: 2): it => block(
  above: 20pt,
  below: 7pt,
  sticky: true,
  width: 100%,
  stroke: (top: 1.2pt + navy),
  inset: (top: 8pt),
  text(size: 12pt, it.body),
)

#block(width: 100%, stroke: (bottom: 2pt + navy), inset: (bottom: 10pt), {
  let owner = if report.owner != "" { " for " + report.owner }
  block(text(weight: "bold", fill: blue, breakable("Fatigue assessment" + owner)))
  block(below: 10pt, text(size: 21pt, weight: "bold", breakable(report.title)))
  for line in report.head { block(text(fill: soft, words(line))) }
})
#for one in report.blocks { lay-out(one) }
