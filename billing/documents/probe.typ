// Tries a text or a logo on its own, to learn whether a PDF/A can hold it.
#import "blocks.typ": fonts, logo-image
#set document(title: "Probe", date: datetime(year: 2000, month: 1, day: 1))
#set text(font: fonts, lang: "de")
#sys.inputs.at("text", default: "")
#if "logo" in sys.inputs { logo-image(sys.inputs.logo)(alt: "Logo", width: 5cm) }
