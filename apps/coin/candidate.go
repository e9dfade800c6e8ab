package coin

import (
	"crypto/ed25519"
	"crypto/sha256"
	"math"

	"github.com/shardmint/shardmint/apps/coin/internal/sigcheck"
)

// candidate is a transaction on its way through the checks, which all paths share: examine, verify,
// and then the sender's nonce and balance.
type candidate struct {
	raw     []byte
	id      sigcheck.ID
	tx      Tx
	from    Address
	refusal *refusal
}

// cost is what the transaction takes from its sender's balance.
func (c *candidate) cost() uint64 { return c.tx.Amount + c.tx.Fee }

// examine decodes transactions and makes the checks that need neither state nor curve arithmetic.
func (r rules) examine(txs [][]byte) []candidate {
	candidates := make([]candidate, len(txs))
	for i, raw := range txs {
		c := &candidates[i]
		c.raw = raw
		var err error
		if c.tx, err = DecodeTx(raw); err != nil {
			c.refusal = refuse(CodeMalformed, "%v", err)
			continue
		}
		c.id, c.from = r.idOf(raw), AddressOf(c.tx.Sender[:])
		if c.refusal = r.checkHome(c.from); c.refusal == nil {
			c.refusal = r.checkAmounts(&c.tx)
		}
	}
	return candidates
}

func (r rules) checkAmounts(tx *Tx) *refusal {
	switch {
	case tx.Kind == KindTransfer && tx.Amount == 0:
		return refuse(CodeBadAmount, "the amount is 0; send at least 1")
	case tx.Kind == KindStake && tx.Amount < r.MinStake:
		return refuse(CodeBadAmount, "a stake of %d is below the minimum deposit of %d", tx.Amount, r.MinStake)
	case tx.Amount > math.MaxUint64-tx.Fee:
		return refuse(CodeBadAmount, "the amount %d and the fee %d add up to more coins than can exist", tx.Amount, tx.Fee)
	case tx.Fee < r.MinFee:
		return refuse(CodeLowFee, "the fee is %d; this network asks for at least %d", tx.Fee, r.MinFee)
	}
	return nil
}

// idOf names a transaction with the chain that it is checked for, which is all that its signatures cover.
func (r rules) idOf(raw []byte) sigcheck.ID {
	var buffer [640]byte
	return sha256.Sum256(appendSignBytes(buffer[:0], txTag, r.chainID, raw))
}

// verify checks, in one batch, the signatures of the candidates that are neither refused yet nor
// known to be good. last says that they will not be met again.
func (r rules) verify(candidates []candidate, good *sigcheck.Memory, last bool) {
	var unknown []*candidate
	var claims []sigcheck.Claim
	for i := range candidates {
		c := &candidates[i]
		if c.refusal != nil || good.Has(c.id, last) {
			continue
		}
		if unknown = append(unknown, c); claims == nil {
			claims = make([]sigcheck.Claim, 0, min(len(candidates)-i, 512))
		}
		unsigned := c.raw[:len(c.raw)-ed25519.SignatureSize]
		claims = append(claims, sigcheck.Claim{Key: c.tx.Sender, Signature: c.tx.Signature, Message: signBytes(txTag, r.chainID, unsigned)})
		if c.tx.Kind == KindStake {
			claims = append(claims, sigcheck.Claim{Key: c.tx.Miner, Signature: c.tx.Consent, Message: ConsentBytes(r.network, c.from)})
		}
	}
	valid := sigcheck.Verify(claims)
	for _, c := range unknown {
		switch {
		case !valid[0]:
			c.refusal = refuse(CodeBadSignature, "the signature is not valid on chain %q; sign the transaction for this chain", r.chainID)
		case c.tx.Kind == KindStake && !valid[1]:
			c.refusal = refuse(CodeBadConsent, "the miner has not signed its consent to %s staking for it on chain %q", c.from, r.network.ChainID)
		case !last:
			good.Add(c.id)
		}
		if valid = valid[1:]; c.tx.Kind == KindStake {
			valid = valid[1:]
		}
	}
}

// sender is an account as the checks see it.
type sender struct {
	Account
	// known is whether the account is in the state. One that is not cannot send even what costs
	// nothing, or anyone could fill the state with nonces.
	known bool
}

func decodeSender(value []byte) (sender, error) {
	account, err := DecodeAccount(value)
	return sender{Account: account, known: value != nil}, err
}

// check refuses a transaction that is more than ahead nonces early, or that the account cannot pay
// for beside what is reserved already.
func (s sender) check(c *candidate, ahead, reserved uint64) *refusal {
	switch nonce := c.tx.Nonce; {
	case nonce < s.Nonce:
		return refuse(CodeNonceUsed, "account %s has used nonce %d already; its next is %d", c.from, nonce, s.Nonce)
	case nonce-s.Nonce > ahead:
		return refuse(CodeNonceGap, "nonce %d is too far ahead; the next of account %s is %d", nonce, c.from, s.Nonce)
	case !s.known:
		return refuse(CodeInsufficientFunds, "account %s has 0 coins and has never had any; fund it first", c.from)
	case c.cost() > s.Balance:
		return refuse(CodeInsufficientFunds, "account %s has %d coins and needs %d", c.from, s.Balance, c.cost())
	case c.cost() > s.Balance-reserved:
		return refuse(CodeInsufficientFunds, "account %s has %d coins, of which pending transactions spend %d, and needs %d more",
			c.from, s.Balance, reserved, c.cost())
	}
	return nil
}

// spend takes the nonce and the cost of the account's next transaction, or refuses it.
func (s *sender) spend(c *candidate) *refusal {
	if refused := s.check(c, 0, 0); refused != nil {
		return refused
	}
	s.Nonce++
	s.Balance -= c.cost()
	return nil
}
