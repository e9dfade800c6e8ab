package coin

// Every transfer's event has two addresses, and the library takes longer over them than the
// transfer takes to execute. So they are written here; the library still reads them.

const bech32Digits = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"

// bech32Feedback is what BIP 173's checksum takes in for the five bits that it shifts out.
var bech32Feedback = func() (table [32]uint32) {
	for top := range table {
		for bit, generator := range [...]uint32{0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3} {
			table[top] ^= generator * uint32(top>>bit&1)
		}
	}
	return table
}()

func encodeBech32(a Address) string {
	const checksumDigits = 6
	sum := uint32(1)
	take := func(digit byte) { sum = sum&0x1ffffff<<5 ^ uint32(digit) ^ bech32Feedback[sum>>25&31] }
	for i := range len(AddressPrefix) {
		take(AddressPrefix[i] >> 5)
	}
	take(0)
	for i := range len(AddressPrefix) {
		take(AddressPrefix[i] & 31)
	}

	text := append(make([]byte, 0, len(AddressPrefix)+1+8*len(a)/5+checksumDigits), AddressPrefix+"1"...)
	var held, count uint
	for _, b := range a {
		for held, count = held<<8|uint(b), count+8; count >= 5; count -= 5 {
			digit := byte(held >> (count - 5) & 31)
			take(digit)
			text = append(text, bech32Digits[digit])
		}
	}
	for range checksumDigits {
		take(0)
	}
	for i := checksumDigits - 1; i >= 0; i-- {
		text = append(text, bech32Digits[(sum^1)>>(5*i)&31])
	}
	return string(text)
}
