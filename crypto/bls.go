package crypto

import (
	"errors"

	blst "github.com/supranational/blst/bindings/go"

	_ "github.com/shardmint/shardmint/crypto/internal/adx" // Explains a build that the processor cannot run.
	"github.com/shardmint/shardmint/internal/base/sigcache"
)

// This is the only file that imports the BLS library. The ciphersuite is Ethereum's: keys in G1,
// signatures in G2, with proofs of possession.
const (
	signatureDomain  = "BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_"
	possessionDomain = "BLS_POP_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_"
)

// BLSPublicKey is a compressed BLS public key, not yet checked.
type BLSPublicKey [48]byte

// BLSSignature is a compressed BLS signature, of one key or an aggregate. One key has only one
// signature for a message, which makes it a VRF.
type BLSSignature [96]byte

// MarshalText returns the key in base64.
func (k BLSPublicKey) MarshalText() ([]byte, error) { return toBase64(k[:]) }

// UnmarshalText reads base64.
func (k *BLSPublicKey) UnmarshalText(text []byte) error {
	return fromBase64(k[:], text, "a BLS public key")
}

// MarshalText returns the signature in base64.
func (s BLSSignature) MarshalText() ([]byte, error) { return toBase64(s[:]) }

// UnmarshalText reads base64.
func (s *BLSSignature) UnmarshalText(text []byte) error {
	return fromBase64(s[:], text, "a BLS signature")
}

// BLSVerifier is a BLS public key that is in the subgroup and is not the point at infinity.
type BLSVerifier struct {
	point blst.P1Affine
	key   BLSPublicKey
}

// Verifier checks the key and readies it for use.
func (k BLSPublicKey) Verifier() (*BLSVerifier, error) {
	v := BLSVerifier{key: k}
	if v.point.Uncompress(k[:]) == nil || !v.point.KeyValidate() {
		return nil, errors.New("the BLS public key is not a valid point")
	}
	return &v, nil
}

// VerifyBLS reports whether signature is the aggregate of each key's signature on message. It
// costs one pairing check. With several keys it is sound only if each has a verified Binding.
func VerifyBLS(message []byte, signature BLSSignature, keys ...*BLSVerifier) bool {
	return verifyBLS(signatureDomain, message, signature, keys)
}

func verifyBLS(domain string, message []byte, signature BLSSignature, keys []*BLSVerifier) bool {
	if !sigcache.Enabled() {
		return checkPairing(domain, message, signature, keys)
	}
	inputs := [][]byte{[]byte(domain), message, signature[:]}
	for _, v := range keys {
		inputs = append(inputs, v.key[:])
	}
	return sigcache.Check(func() bool { return checkPairing(domain, message, signature, keys) }, inputs...)
}

func checkPairing(domain string, message []byte, signature BLSSignature, keys []*BLSVerifier) bool {
	var point blst.P2Affine
	if len(keys) == 0 || point.Uncompress(signature[:]) == nil || !point.SigValidate(true) {
		return false
	}
	var sum blst.P1
	for _, key := range keys {
		sum.AddAssign(&key.point)
	}
	// The library's own Verify spreads one pairing over goroutines, which costs more than it saves.
	pairing := blst.PairingCtx(true, []byte(domain))
	const success = 0
	if blst.PairingAggregatePkInG1(pairing, sum.ToAffine(), false, &point, false, message) != success {
		return false
	}
	blst.PairingCommit(pairing)
	return blst.PairingFinalVerify(pairing)
}

// AggregateBLS adds signatures together. It does not check them: VerifyBLS checks the sum.
func AggregateBLS(signatures ...BLSSignature) (BLSSignature, error) {
	if len(signatures) == 0 {
		return BLSSignature{}, errors.New("there are no signatures to aggregate")
	}
	var sum blst.P2
	for _, signature := range signatures {
		var point blst.P2Affine
		if point.Uncompress(signature[:]) == nil {
			return BLSSignature{}, errors.New("a BLS signature is not a point of the curve")
		}
		sum.AddAssign(&point)
	}
	return BLSSignature(sum.Compress()), nil
}

type blsSecret struct{ scalar *blst.SecretKey }

// deriveBLSSecret is KeyGen of the BLS signature standard.
func deriveBLSSecret(material [32]byte) blsSecret { return blsSecret{blst.KeyGen(material[:])} }

func parseBLSSecret(data []byte) (blsSecret, error) {
	scalar := new(blst.SecretKey).Deserialize(data)
	if scalar == nil {
		return blsSecret{}, errors.New("the BLS private key is not a valid scalar")
	}
	return blsSecret{scalar}, nil
}

func (s blsSecret) bytes() []byte { return s.scalar.Serialize() }

func (s blsSecret) public() BLSPublicKey {
	return BLSPublicKey(new(blst.P1Affine).From(s.scalar).Compress())
}

func (s blsSecret) sign(domain string, message []byte) BLSSignature {
	return BLSSignature(new(blst.P2Affine).Sign(s.scalar, message, []byte(domain)).Compress())
}
