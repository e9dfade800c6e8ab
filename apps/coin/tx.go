package coin

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf8"

	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/shardmint/shardmint/crossshard"
)

// MaxMemoBytes is the length of the longest memo.
const MaxMemoBytes = 255

const (
	txVersion  = 1
	txTag      = "shardmint/coin/tx/v1"
	consentTag = "shardmint/coin/consent/v1"
	// txHeadBytes holds the version, the kind, the sender's key, the nonce and the fee.
	txHeadBytes = 2 + ed25519.PublicKeySize + 8 + 8
)

// Kind is what a transaction does.
type Kind uint8

// The kinds of transaction, with the fields of [Tx] that each uses.
const (
	KindTransfer Kind = 1 // moves Amount to To
	KindStake    Kind = 2 // puts Amount behind Miner, with its Consent
	KindUnstake  Kind = 3 // retires Miner, and returns its stake after unbonding
)

// bodyBytes returns the size of the fields that only this kind has, or 0 if it is unknown.
func (k Kind) bodyBytes() int {
	switch k {
	case KindTransfer:
		return 8 + len(Address{})
	case KindStake:
		return 8 + ed25519.PublicKeySize + ed25519.SignatureSize
	case KindUnstake:
		return ed25519.PublicKeySize
	}
	return 0
}

// Tx is a transaction. Send it to the shard of its sender, whatever its kind.
type Tx struct {
	Kind Kind
	// Nonce is how many transactions of the sender come before this one.
	Nonce  uint64
	Fee    uint64
	Amount uint64
	To     Address
	Miner  [ed25519.PublicKeySize]byte
	// Consent is the miner's signature over [ConsentBytes].
	Consent [ed25519.SignatureSize]byte
	Memo    string

	// Sender and Signature are filled in by [DecodeTx], and ignored by [Tx.Sign].
	Sender    [ed25519.PublicKeySize]byte
	Signature [ed25519.SignatureSize]byte
}

// From returns the address of a decoded transaction's sender.
func (tx Tx) From() Address { return AddressOf(tx.Sender[:]) }

// Sign returns the bytes to broadcast, which are void on any other network or shard.
func (tx Tx) Sign(key ed25519.PrivateKey, network Network) ([]byte, error) {
	if len(key) != ed25519.PrivateKeySize {
		return nil, fmt.Errorf("an ed25519 private key has %d bytes, not %d", ed25519.PrivateKeySize, len(key))
	}
	if err := tx.checkShape(); err != nil {
		return nil, err
	}
	tx.Sender = [ed25519.PublicKeySize]byte(publicKey(key))
	unsigned := tx.encodeUnsigned()
	chainID := crossshard.ChainID(network.ChainID, tx.From().Shard(network.Shards), network.Shards)
	return append(unsigned, voi.Sign(voi.PrivateKey(key), signBytes(txTag, chainID, unsigned))...), nil
}

// ConsentBytes returns what a miner signs, with its ed25519 key, to let one account stake for it.
func ConsentBytes(network Network, staker Address) []byte {
	return signBytes(consentTag, network.ChainID, staker[:])
}

func signBytes(tag, chainID string, content []byte) []byte {
	return appendSignBytes(make([]byte, 0, len(tag)+2+len(chainID)+len(content)), tag, chainID, content)
}

func appendSignBytes(b []byte, tag, chainID string, content []byte) []byte {
	b = append(binary.BigEndian.AppendUint16(append(b, tag...), uint16(len(chainID))), chainID...)
	return append(b, content...)
}

func (tx Tx) checkShape() error {
	switch {
	case tx.Kind.bodyBytes() == 0:
		return fmt.Errorf("there is no transaction of kind %d", tx.Kind)
	case len(tx.Memo) > MaxMemoBytes:
		return fmt.Errorf("the memo has %d bytes; the limit is %d", len(tx.Memo), MaxMemoBytes)
	case !utf8.ValidString(tx.Memo):
		return errors.New("the memo must be UTF-8 text")
	}
	return nil
}

func (tx Tx) encodeUnsigned() []byte {
	b := make([]byte, 0, txHeadBytes+tx.Kind.bodyBytes()+1+len(tx.Memo)+ed25519.SignatureSize)
	b = append(append(b, txVersion, byte(tx.Kind)), tx.Sender[:]...)
	b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, tx.Nonce), tx.Fee)
	switch tx.Kind {
	case KindTransfer:
		b = append(binary.BigEndian.AppendUint64(b, tx.Amount), tx.To[:]...)
	case KindStake:
		b = append(append(binary.BigEndian.AppendUint64(b, tx.Amount), tx.Miner[:]...), tx.Consent[:]...)
	case KindUnstake:
		b = append(b, tx.Miner[:]...)
	}
	return append(append(b, byte(len(tx.Memo))), tx.Memo...)
}

// DecodeTx reads a transaction, without checking its signature.
func DecodeTx(b []byte) (Tx, error) {
	switch {
	case crossshard.Reserved(b):
		return Tx{}, errors.New("the transaction begins with the prefix that is reserved for cross-shard messages")
	case len(b) < 2 || b[0] != txVersion || Kind(b[1]).bodyBytes() == 0:
		return Tx{}, errors.New("these bytes are no coin transaction; make one with `shardmint send`")
	}
	tx := Tx{Kind: Kind(b[1])}
	memoAt := txHeadBytes + tx.Kind.bodyBytes() + 1
	size := memoAt + ed25519.SignatureSize
	if len(b) >= memoAt {
		size += int(b[memoAt-1])
	}
	if len(b) != size {
		return Tx{}, fmt.Errorf("the transaction is cut short or padded: it has %d bytes and needs %d", len(b), size)
	}
	copy(tx.Sender[:], b[2:])
	tx.Nonce, tx.Fee = binary.BigEndian.Uint64(b[txHeadBytes-16:]), binary.BigEndian.Uint64(b[txHeadBytes-8:])
	switch body := b[txHeadBytes:]; tx.Kind {
	case KindTransfer:
		tx.Amount, tx.To = binary.BigEndian.Uint64(body), Address(body[8:])
	case KindStake:
		tx.Amount = binary.BigEndian.Uint64(body)
		copy(tx.Miner[:], body[8:])
		copy(tx.Consent[:], body[8+len(tx.Miner):])
	case KindUnstake:
		copy(tx.Miner[:], body)
	}
	tx.Memo = string(b[memoAt : size-ed25519.SignatureSize])
	copy(tx.Signature[:], b[size-ed25519.SignatureSize:])
	return tx, tx.checkShape()
}
