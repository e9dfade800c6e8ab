package cli

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/tools/cli/client"
)

// maxNonceSteps is how many of an account's pending transactions a new one tries to queue behind.
const maxNonceSteps = 256

// addPaymentFlags adds the flags that prepare reads.
func addPaymentFlags(cmd *cobra.Command) {
	addTargetFlags(cmd)
	cmd.Flags().Uint64("fee", 0, "the `coins` for the miner that proposes the block (default: the network's minimum)")
	cmd.Flags().Uint64("nonce", 0, "the `number` of transactions that the account has sent before (default: the next free one)")
	cmd.Flags().String("memo", "", fmt.Sprintf("public `text` of up to %d bytes", coin.MaxMemoBytes))
}

// payment takes one transaction from its sender's key to the shard that carries it out.
type payment struct {
	*wallet
	key     ed25519.PrivateKey
	tx      coin.Tx
	params  coin.Params
	started time.Time
	result  paymentResult
}

type paymentResult struct {
	Hash   crypto.Hash  `json:"hash"`
	From   coin.Address `json:"from"`
	Amount uint64       `json:"amount,string"`
	Fee    uint64       `json:"fee,string"`
	Nonce  uint64       `json:"nonce,string"`
	Shard  uint32       `json:"shard"`
	Height int64        `json:"height,string"`
	// Arrival is absent if the sender's shard carried the transaction out itself.
	Arrival *rpcresult.Arrival `json:"arrival,omitempty"`
}

// prepare fills in the fee, nonce and memo, and checks that the account with this name can pay.
func (w *wallet) prepare(ctx context.Context, name string, key ed25519.PrivateKey, tx coin.Tx) (*payment, error) {
	from := addressOfKey(key)
	params, err := w.params(ctx, w.shardOf(from))
	if err != nil {
		return nil, err
	}
	account, err := w.account(ctx, from)
	if err != nil {
		return nil, err
	}
	flags := w.cmd.Flags()
	tx.Memo, tx.Fee, tx.Nonce = flags.Lookup("memo").Value.String(), params.MinFee, account.Nonce
	for flag, field := range map[string]*uint64{"fee": &tx.Fee, "nonce": &tx.Nonce} {
		if flags.Changed(flag) {
			*field, _ = flags.GetUint64(flag) // The flag has that type.
		}
	}
	if tx.Amount > account.Balance || tx.Fee > account.Balance-tx.Amount {
		needs := fmt.Sprint(tx.Amount)
		if tx.Fee > 0 {
			needs += fmt.Sprintf(" and a fee of %d", tx.Fee)
		}
		return nil, fmt.Errorf("insufficient funds: %s has %s, and needs %s; fund %s first, or use less", name, count(account.Balance, "coin"), needs, from)
	}
	if _, err := tx.Sign(key, w.network); err != nil {
		return nil, err
	}
	return &payment{wallet: w, key: key, tx: tx, params: params, result: paymentResult{From: from, Amount: tx.Amount, Fee: tx.Fee, Shard: w.shardOf(from)}}, nil
}

// pay returns once the destination shard has carried the transaction out.
func (p *payment) pay(ctx context.Context, destination uint32) error {
	if err := p.checkFollowable(ctx, destination); err != nil {
		return err
	}
	p.started = time.Now()
	outcome, err := p.commit(ctx)
	if err != nil {
		return err
	}
	p.result.Height = outcome.Height
	p.stage("committed on shard %d at height %d", p.result.Shard, outcome.Height)
	if outcome.Result.Code != 0 {
		return fmt.Errorf("shard %d refused it, and only the fee was spent: %s", p.result.Shard, outcome.Result.Log)
	}
	if destination != p.result.Shard {
		if p.result.Arrival, err = p.follow(ctx, destination); err != nil {
			return err
		}
		p.stage("delivered to shard %d at height %d", destination, p.result.Arrival.Height)
		p.awaitHeader(ctx, destination, p.result.Arrival.Height)
	}
	p.awaitHeader(ctx, p.result.Shard, outcome.Height)
	return nil
}

// checkFollowable refuses, before anything is spent, a payment whose arrival the node could not confirm.
func (p *payment) checkFollowable(ctx context.Context, destination uint32) error {
	if destination == p.result.Shard {
		return nil
	}
	status, err := p.node.Status(ctx)
	if err == nil && status.VerifiedOnly && status.Role == string(config.RoleHeader) {
		return fmt.Errorf("a light node cannot verify that coins have arrived on shard %d, so nothing was sent; "+
			"send through another node with --node, and then check the balance through this one", destination)
	}
	return err
}

func (p *payment) stage(format string, args ...any) {
	progress(p.cmd, "%6.2fs  %s", time.Since(p.started).Seconds(), fmt.Sprintf(format, args...))
}

// commit signs anew only after a shard has refused the nonce, when the last signature can no longer pay.
func (p *payment) commit(ctx context.Context) (*client.Outcome, error) {
	shard := p.result.Shard
	for step := 0; ; step++ {
		signed, err := p.tx.Sign(p.key, p.network)
		if err != nil {
			return nil, err
		}
		p.result.Hash, p.result.Nonce = crypto.Sum(signed), p.tx.Nonce
		p.stage("signed transaction %s with nonce %d", p.result.Hash, p.tx.Nonce)
		outcome, err := p.node.Commit(ctx, shard, signed)
		if err != nil {
			return p.resolve(ctx, signed, err)
		}
		switch code := outcome.Check.Code; {
		case code == 0:
			return outcome, nil
		case code != coin.CodeNoncePending || p.cmd.Flag("nonce").Changed || step == maxNonceSteps:
			return nil, fmt.Errorf("shard %d refused the transaction, and nothing was spent: %s", shard, outcome.Check.Log)
		}
		p.tx.Nonce++
	}
}

// resolve finds out what became of a transaction whose submission ended with no verdict.
func (p *payment) resolve(ctx context.Context, signed []byte, cause error) (*client.Outcome, error) {
	shard, hash := p.result.Shard, p.result.Hash
	lookUp := fmt.Sprintf("curl '%s/shard/%d/tx?hash=0x%s'", p.node.URL(), shard, hash)
	if isDuplicate(cause) {
		return nil, withAdvice(fmt.Errorf("the very same transaction was sent before, and was not sent again; look it up with %s", lookUp),
			"To pay a second time, add --nonce %d.", p.tx.Nonce+1)
	}
	if ctx.Err() == nil {
		p.stage("no verdict yet; waiting for shard %d%s", shard, cmp.Or(p.trouble(ctx, shard), " ("+cause.Error()+")"))
	}
	var outcome *client.Outcome
	if client.Poll(ctx, func() bool {
		var err error
		if outcome, err = p.node.Tx(ctx, shard, hash); err == nil {
			return true
		}
		// It may never have reached a mempool. The same bytes cannot pay twice.
		outcome, err = p.node.Commit(ctx, shard, signed)
		return err == nil && outcome.Check.Code == 0
	}) {
		return outcome, nil
	}
	return nil, withAdvice(fmt.Errorf("shard %d has not committed the transaction yet%s, and still may; look it up with %s", shard, p.trouble(ctx, shard), lookUp),
		"To try again with no risk of paying twice, add --nonce %d.", p.tx.Nonce)
}

func isDuplicate(err error) bool {
	refusal, ok := errors.AsType[*client.Refusal](err)
	return ok && strings.Contains(refusal.Data, "tx already exists in cache")
}

// follow waits for the transaction's cross-shard message to be delivered, or to come back.
func (p *payment) follow(ctx context.Context, destination uint32) (*rpcresult.Arrival, error) {
	var message rpcresult.Message
	var lastErr error
	remind := time.Now().Add(patience)
	client.Poll(ctx, func() bool {
		messages, err := p.node.Messages(ctx, p.result.Shard, p.result.Hash)
		if len(messages) > 0 {
			message = messages[0]
		}
		if ctx.Err() == nil {
			lastErr = err
		}
		if message.Status == rpcresult.Delivered && message.Arrival != nil || message.Refund != nil {
			return true
		}
		if time.Now().After(remind) {
			remind = time.Now().Add(3 * patience)
			p.stage("waiting for shard %d%s", destination, p.trouble(ctx, destination))
		}
		return false
	})
	track := fmt.Sprintf("follow them with curl '%s%s'", p.node.URL(), client.MessagesRoute(p.result.Shard, p.result.Hash))
	bounced := fmt.Errorf("it bounced from shard %d: %s", destination, message.Reason)
	if message.Arrival != nil && message.Arrival.Log != "" {
		bounced = fmt.Errorf("shard %d refused it: %s", destination, message.Arrival.Log)
	}
	switch {
	case message.Status == rpcresult.Delivered && message.Arrival != nil:
		return message.Arrival, nil
	case message.Refund != nil:
		p.awaitHeader(ctx, p.result.Shard, message.Refund.Height)
		return nil, withAdvice(bounced, "The coins, less the fee, are back on shard %d since height %d.", p.result.Shard, message.Refund.Height)
	case message.Status == rpcresult.Bounced:
		return nil, withAdvice(bounced, "The coins are safe and on their way back; %s", track)
	}
	late := fmt.Errorf("shard %d has not confirmed the arrival yet%s", destination, p.trouble(ctx, destination))
	return nil, withAdvice(errors.Join(late, lastErr),
		"The coins are safe: they arrive once shard %d reads them, or come back. Do not send them again; %s", destination, track)
}

// withAdvice adds a line to an error.
func withAdvice(err error, format string, args ...any) error {
	return errors.Join(err, fmt.Errorf(format, args...))
}
