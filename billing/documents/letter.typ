// The page of every document: DIN 5008 form B. All content arrives as JSON and is only ever shown as text.
#import "blocks.typ": fonts, grey, logo-image, plain, show-blocks, wrapped

#let letter = json(bytes(sys.inputs.letter))
#let sender = json(bytes(sys.inputs.sender))
#let has-logo = sys.inputs.logo != ""
#let accent = rgb(sender.colour)
#let (year, month, day) = letter.dated.split("-").map(int)
#let (top-margin, left-margin) = (24mm, 25mm)

// Shrinks text until it fits, so that a long name never leaves the envelope's window.
#let fitted(width, height, size, body) = context {
  let size = size
  while size > 4.5pt and measure(text(size, body), width: width).height > height { size *= 0.92 }
  block(width: width, height: height, clip: size <= 4.5pt, text(size, body))
}

#let lines(texts) = stack(spacing: 0.5em, ..texts.map(wrapped))

#let footer = {
  set text(7pt, fill: grey)
  set par(leading: 0.45em)
  line(length: 100%, stroke: 0.4pt + accent)
  v(2mm, weak: true)
  grid(
    columns: (1fr,) * sender.footer.len(),
    column-gutter: 3mm,
    ..sender.footer.map(column => fitted(165mm / sender.footer.len() - 3mm, 12mm, 7pt, lines(column)))
  )
}

#let fold-marks = for (height, length) in ((105mm, 3mm), (148.5mm, 5mm), (210mm, 3mm)) {
  place(top + left, dx: 5mm, dy: height, line(length: length, stroke: 0.3pt + grey))
}

#set document(title: plain(letter.title), author: sender.name, date: datetime(year: year, month: month, day: day))
#set text(font: fonts, size: 10pt, lang: "de", fill: luma(20), ligatures: false)
#set par(leading: 0.55em, spacing: 0.95em)
#set page(
  paper: "a4",
  margin: (top: top-margin, left: left-margin, right: 20mm, bottom: 30mm),
  background: if letter.recipient != () { fold-marks },
  header: context if here().page() > 1 { text(8pt, fill: grey, wrapped(letter.running_head)) },
  footer-descent: 3mm,
  footer: {
    grid(
      columns: (1fr, 25mm),
      text(7pt, fill: grey, sender.note),
      align(right, text(7pt, fill: grey, context [Seite #here().page() von #counter(page).final().first()])),
    )
    v(1.5mm, weak: true)
    footer
  },
)

#let at(x, y, body) = place(top + left, dx: x - left-margin, dy: y - top-margin, body)

#if has-logo {
  at(125mm, 13mm, box(width: 65mm, height: 22mm, align(right + horizon, layout(room => {
    let logo = logo-image(sys.inputs.logo).with(alt: "Logo: " + sender.name)
    if measure(logo(height: room.height)).width > room.width { logo(width: room.width) } else { logo(height: room.height) }
  }))))
}
#at(25mm, 19mm, fitted(if has-logo { 95mm } else { 165mm }, 16mm, if has-logo { 13pt } else { 18pt }, text(
  weight: "semibold",
  fill: accent,
  wrapped(sender.name),
)))

#let references = {
  set text(8.5pt)
  grid(
    columns: (27mm, 38mm),
    row-gutter: 2mm,
    ..letter.references.map(((label, value)) => (text(fill: grey, label), wrapped(value))).flatten()
  )
}

#if letter.recipient != () {
  at(25mm, 54mm, fitted(80mm, 6mm, 7pt, align(bottom, text(fill: grey, underline(offset: 2pt, sender.return_line)))))
  at(25mm, 63.5mm, fitted(80mm, 25mm, 10.5pt, lines(letter.recipient)))
  // The references push the text down if they are long, instead of running into it.
  pad(left: 100mm, grid(columns: (0mm, 1fr), box(height: 70mm), pad(top: 50mm - top-margin, references)))
} else {
  v(14mm)
  if letter.references != () { pad(left: 100mm, references) }
}

#show title: set text(14pt, weight: "bold", fill: accent)
#show title: set block(above: 4.5mm, below: 2.8mm)
#title(wrapped(letter.title))
#if letter.subtitle != "" { block(above: 0mm, below: 5mm, text(9pt, fill: grey, wrapped(letter.subtitle))) }

#show heading: set text(fill: accent, weight: "semibold")
#show heading.where(level: 1): set text(11.5pt)
#show heading.where(level: 1): set block(above: 6mm, below: 2.6mm)
#show heading.where(level: 2): set text(10pt)
#show heading.where(level: 2): set block(above: 4.5mm, below: 2.2mm)
#show-blocks(letter.blocks, accent)

#if "xml" in sys.inputs {
  pdf.attach(
    "/factur-x.xml", // from the root, or the name would carry this folder
    bytes(sys.inputs.xml),
    relationship: "alternative",
    mime-type: "text/xml",
    description: "Rechnungsdaten nach EN 16931 (ZUGFeRD)",
  )
}
