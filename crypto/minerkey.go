package crypto

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
)

// MinerKey is a miner's two private keys. It signs whatever it is given: the signer of package
// consensus is what keeps a miner from signing twice.
type MinerKey struct {
	identity ed25519.PrivateKey
	voting   blsSecret
}

// NewMinerKey makes a key from the system's randomness.
func NewMinerKey() *MinerKey {
	var seed [32]byte
	_, _ = rand.Read(seed[:]) // It never fails.
	return DeriveMinerKey(seed)
}

// DeriveMinerKey makes the key that a secret seed stands for.
func DeriveMinerKey(seed [32]byte) *MinerKey {
	derive := func(purpose string) Hash { return Sum(append([]byte(purpose), seed[:]...)) }
	identity := derive("shardmint/identity")
	return &MinerKey{ed25519.NewKeyFromSeed(identity[:]), deriveBLSSecret(derive("shardmint/voting"))}
}

// ParseMinerKey is the inverse of Secrets.
func ParseMinerKey(ed25519Seed, blsScalar []byte) (*MinerKey, error) {
	if len(ed25519Seed) != ed25519.SeedSize {
		return nil, fmt.Errorf("the ed25519 private key is %d bytes, not %d", len(ed25519Seed), ed25519.SeedSize)
	}
	voting, err := parseBLSSecret(blsScalar)
	if err != nil {
		return nil, err
	}
	return &MinerKey{ed25519.NewKeyFromSeed(ed25519Seed), voting}, nil
}

// Secrets returns the private keys, for a key file.
func (k *MinerKey) Secrets() (ed25519Seed, blsScalar []byte) {
	return k.identity.Seed(), k.voting.bytes()
}

// Format prints the miner's address under every verb, so that no log can hold the secrets. Its
// receiver is a value so that a copy of the key is covered too.
func (k MinerKey) Format(f fmt.State, _ rune) {
	_, _ = io.WriteString(f, "key of "+k.PublicKey().Address().String())
}

// PublicKey returns the key that names the miner.
func (k *MinerKey) PublicKey() PublicKey { return PublicKey(k.identity[ed25519.SeedSize:]) }

// Sign signs with the ed25519 key.
func (k *MinerKey) Sign(message []byte) Signature {
	return Signature(ed25519.Sign(k.identity, message))
}

// SignBLS signs with the BLS key.
func (k *MinerKey) SignBLS(message []byte) BLSSignature {
	return k.voting.sign(signatureDomain, message)
}

// Binding ties a BLS key to a miner. It names no chain, so it can be made before genesis.
type Binding struct {
	Key BLSPublicKey `json:"bls_key"`
	// Signature is the miner's consent to vote with Key.
	Signature Signature `json:"signature"`
	// Possession shows that the miner holds Key's secret. Without it, a key made from other
	// members' keys could forge their aggregate.
	Possession BLSSignature `json:"possession"`
}

// Binding returns the binding of the miner's two keys.
func (k *MinerKey) Binding() Binding {
	key := k.voting.public()
	message := bindingMessage(k.PublicKey(), key)
	return Binding{key, k.Sign(message), k.voting.sign(possessionDomain, message)}
}

// Verify returns an error unless the binding is the miner's own.
func (b Binding) Verify(miner PublicKey) error {
	message := bindingMessage(miner, b.Key)
	if !miner.Verify(message, b.Signature) {
		return errors.New("the key binding is not signed by this miner")
	}
	key, err := b.Key.Verifier()
	if err != nil {
		return err
	}
	if !verifyBLS(possessionDomain, message, b.Possession, []*BLSVerifier{key}) {
		return errors.New("the key binding has no valid proof of possession of its BLS key")
	}
	return nil
}

// bindingMessage names both keys, so that nobody can claim another miner's BLS key by copying
// its proof of possession.
func bindingMessage(miner PublicKey, key BLSPublicKey) []byte {
	return slices.Concat([]byte("shardmint/binding\x00"), miner[:], key[:])
}
