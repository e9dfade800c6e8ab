package wire

// Bitmap is a set of small numbers: i is bit i%8 of byte i/8.
type Bitmap []byte

// NewBitmap returns an empty set of numbers below size.
func NewBitmap(size int) Bitmap { return make(Bitmap, (size+7)/8) }

// Set adds i, which must be below the size.
func (b Bitmap) Set(i int) { b[i/8] |= 1 << (i % 8) }

// Has reports whether i is in the set.
func (b Bitmap) Has(i int) bool { return i >= 0 && i/8 < len(b) && b[i/8]&(1<<(i%8)) != 0 }

// fits reports whether b has exactly the length for size, and no bit beyond it.
func (b Bitmap) fits(size int) bool {
	return len(b) == (size+7)/8 && (size%8 == 0 || b[len(b)-1]>>(size%8) == 0)
}
