package bench

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"strconv"
)

// Workload makes a run's transactions, and knows them again in a block. It serves one run.
type Workload interface {
	prepare(context.Context, *run) error
	appendTx(buf []byte, tx int) []byte
	numberOf(tx []byte) (number int, ours bool)
}

const (
	tagBytes     = 8
	numberDigits = 8
	labelBytes   = tagBytes + numberDigits
)

// tag begins the label of each of a run's transactions. Its number follows.
type tag []byte

func newTag() tag { return tag(rand.Text()[:tagBytes]) }

func (t tag) appendLabel(buf []byte, tx int) []byte {
	// Adding a leading digit and dropping it again is a cheap way to pad with zeros.
	buf = append(buf, t...)
	at := len(buf)
	buf = strconv.AppendInt(buf, int64(tx)|1<<(4*numberDigits), 16)
	return append(buf[:at], buf[at+1:]...)
}

func (t tag) numberOf(tx []byte) (int, bool) {
	_, rest, found := bytes.Cut(tx, t)
	if !found || len(rest) < numberDigits {
		return 0, false
	}
	number, err := strconv.ParseUint(string(rest[:numberDigits]), 16, 31)
	return int(number), err == nil
}

// filler returns n random letters and digits.
func filler(n int) []byte {
	var text []byte
	for len(text) < n {
		text = append(text, rand.Text()...)
	}
	return text[:n]
}

type keyValues struct {
	tag
	value []byte
}

// KeyValues is transactions of the form key=value, each with a new key. noop and both Shardmint's
// and CometBFT's kvstore take them.
func KeyValues(size int) (Workload, error) {
	if least := labelBytes + 2; size < least || size > 1<<20 {
		return nil, fmt.Errorf("a transaction has %d to %d bytes here, not %d", least, 1<<20, size)
	}
	return keyValues{newTag(), filler(size - labelBytes - 1)}, nil
}

func (keyValues) prepare(context.Context, *run) error { return nil }

func (w keyValues) appendTx(buf []byte, tx int) []byte {
	return append(append(w.appendLabel(buf, tx), '='), w.value...)
}
