package index

import (
	"bytes"
	"cmp"
	"strconv"
)

// number is a decimal of any size, compared digit by digit and so exactly.
type number struct {
	// sign is -1, 0 or 1.
	sign int
	// The value is 0.DIGITS times ten to the power of scale, where the digits are head and then
	// rest, and the first is not 0.
	head, rest []byte
	scale      int64
}

// parseNumber reads digits with an optional sign, point and exponent. The number shares text's memory.
func parseNumber(text []byte) (n number, ok bool) {
	text, n.sign = bytes.TrimSpace(text), 1
	if len(text) > 0 && (text[0] == '-' || text[0] == '+') {
		if text[0] == '-' {
			n.sign = -1
		}
		text = text[1:]
	}
	n.head, text = cutDigits(text)
	if len(text) > 0 && text[0] == '.' {
		n.rest, text = cutDigits(text[1:])
	}
	if len(n.head)+len(n.rest) == 0 {
		return n, false
	}
	if len(text) > 0 {
		if text[0] != 'e' && text[0] != 'E' {
			return n, false
		}
		var err error
		if n.scale, err = strconv.ParseInt(string(text[1:]), 10, 32); err != nil {
			return n, false
		}
	}
	if n.head = cutZeros(n.head); len(n.head) > 0 {
		n.scale += int64(len(n.head))
		return n, true
	}
	digits := cutZeros(n.rest)
	if len(digits) == 0 {
		return number{}, true
	}
	n.rest, n.scale = digits, n.scale-int64(len(n.rest)-len(digits))
	return n, true
}

// leadingNumber returns the digits that text begins with, and their fraction if they have one.
func leadingNumber(text []byte) []byte {
	whole, rest := cutDigits(text)
	if len(whole) == 0 || len(rest) == 0 || rest[0] != '.' {
		return whole
	}
	fraction, _ := cutDigits(rest[1:])
	return text[:len(whole)+1+len(fraction)]
}

func cutDigits(text []byte) (digits, rest []byte) {
	n := 0
	for n < len(text) && '0' <= text[n] && text[n] <= '9' {
		n++
	}
	return text[:n], text[n:]
}

func cutZeros(digits []byte) []byte {
	for len(digits) > 0 && digits[0] == '0' {
		digits = digits[1:]
	}
	return digits
}

func (n *number) digit(i int) byte {
	if i < len(n.head) {
		return n.head[i]
	}
	if i -= len(n.head); i < len(n.rest) {
		return n.rest[i]
	}
	return '0'
}

// trimmed drops the zeros at the end. Comparing with the result takes no longer than the other
// number is long, however long this one is.
func (n number) trimmed() number {
	if n.rest = bytes.TrimRight(n.rest, "0"); len(n.rest) == 0 {
		n.head = bytes.TrimRight(n.head, "0")
	}
	return n
}

// compare returns -1, 0 or 1 as n is below, at or above a bound that has been trimmed.
func (n *number) compare(bound *number) int {
	if n.sign != bound.sign {
		return cmp.Compare(n.sign, bound.sign)
	}
	if n.scale != bound.scale {
		return n.sign * cmp.Compare(n.scale, bound.scale)
	}
	length := len(n.head) + len(n.rest)
	for i := range length {
		if order := cmp.Compare(n.digit(i), bound.digit(i)); order != 0 {
			return n.sign * order
		}
	}
	if len(bound.head)+len(bound.rest) > length {
		return -n.sign
	}
	return 0
}
