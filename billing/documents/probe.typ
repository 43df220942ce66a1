// Tries a text or a logo on its own, to learn whether a PDF/A can hold it.
#import "blocks.typ": fonts
#set document(title: "Probe", date: datetime(year: 2000, month: 1, day: 1))
#set text(font: fonts, lang: "de")
#sys.inputs.at("text", default: "")
#if "logo" in sys.inputs { image(read(sys.inputs.logo, encoding: none), alt: "Logo", width: 5cm) }
