package abcicmd

import (
	"context"
	"fmt"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/internal/protocol/abciconn"
)

const (
	anyNumber = -1
	// proposalBytes is the budget that prepare_proposal offers, the same as abci-cli's.
	proposalBytes = 65536
)

// request is one thing to ask of an application, from the command line, a console
// or a batch.
type request struct {
	name, params     string
	short, example   string
	minArgs, maxArgs int
	// words is set if arguments are plain words, and not "text" or 0xHEX.
	words bool
	flags func(*cobra.Command, *input)
	ask   func(context.Context, *abciconn.Client, *input) ([]answer, error)
}

// input is a request's arguments and flags.
type input struct {
	args   []string
	bytes  [][]byte // the arguments, decoded
	path   string
	height int64
	prove  bool
}

func requests() []request {
	return []request{
		{name: "echo", params: "MESSAGE", short: "Have the application repeat a message",
			example: "hello", minArgs: 1, maxArgs: 1, words: true, ask: echo},
		{name: "info", short: "Ask the application about itself", ask: info},
		{name: "set_option", params: "KEY VALUE", short: "Set an option of the application (ABCI 0.34 only)",
			example: "serial on --abci socket-0.34", minArgs: 2, maxArgs: 2, words: true, ask: setOption},
		{name: "check_tx", params: "TX", short: "Ask whether a transaction may enter the mempool",
			example: "0x00", minArgs: 1, maxArgs: 1, ask: checkTx},
		{name: "deliver_tx", params: "TX", short: "Execute one transaction (in ABCI 2.0, as a block of its own)",
			example: `'"name=satoshi"'`, minArgs: 1, maxArgs: 1, ask: deliverTx},
		{name: "finalize_block", params: "[TX...]", short: "Execute a block of transactions",
			example: `'"a=1"' '"b=2"'`, maxArgs: anyNumber, flags: blockFlags, ask: finalizeBlock},
		{name: "prepare_proposal", params: "[TX...]", short: "Have the application choose a block's transactions",
			example: `'"a=1"' '"b=2"'`, maxArgs: anyNumber, flags: blockFlags, ask: prepareProposal},
		{name: "process_proposal", params: "[TX...]", short: "Ask whether the application accepts a block",
			example: `'"a=1"' '"b=2"'`, maxArgs: anyNumber, flags: blockFlags, ask: processProposal},
		{name: "commit", short: "Have the application keep what it has executed", ask: commit},
		{name: "query", params: "DATA", short: "Read the application's state",
			example: `'"name"' --prove`, minArgs: 1, maxArgs: 1, flags: queryFlags, ask: query},
	}
}

func blockFlags(cmd *cobra.Command, in *input) {
	cmd.Flags().Int64Var(&in.height, "height", 0, "the block's height, for an application that needs one")
}

func queryFlags(cmd *cobra.Command, in *input) {
	cmd.Flags().StringVar(&in.path, "path", "/store", "the query's path")
	cmd.Flags().Int64Var(&in.height, "height", 0, "the height to read at; 0 is the latest")
	cmd.Flags().BoolVar(&in.prove, "prove", false, "ask for a proof of the answer")
}

func (r request) usage() string { return strings.TrimSpace(r.name + " " + r.params) }

// command is the request as a subcommand.
func (r request) command(o *options) *cobra.Command {
	var in input
	cmd := &cobra.Command{
		Use:     r.usage(),
		Short:   r.short,
		Example: strings.TrimRight("  shardmint abci "+r.name+" "+r.example, " "),
		Args:    func(_ *cobra.Command, args []string) error { return r.readArgs(args, &in) },
		RunE: func(cmd *cobra.Command, _ []string) error {
			return o.withSession(cmd, func(s *session) error { return s.do(cmd.Context(), step{r, &in}) })
		},
	}
	if r.flags != nil {
		r.flags(cmd, &in)
	}
	return cmd
}

func (r request) readArgs(args []string, in *input) error {
	if len(args) < r.minArgs || r.maxArgs != anyNumber && len(args) > r.maxArgs {
		return fmt.Errorf("wrong number of arguments (%d); write: %s", len(args), r.usage())
	}
	in.args, in.bytes = args, nil
	if r.words {
		return nil
	}
	for _, arg := range args {
		decoded, err := decodeArgument(arg)
		if err != nil {
			return err
		}
		in.bytes = append(in.bytes, decoded)
	}
	return nil
}

func echo(ctx context.Context, client *abciconn.Client, in *input) ([]answer, error) {
	res, err := client.Echo(ctx, in.args[0])
	if err != nil {
		return nil, err
	}
	return []answer{{Data: []byte(res.Message)}}, nil
}

func info(ctx context.Context, client *abciconn.Client, _ *input) ([]answer, error) {
	res, err := client.Info(ctx, &abci.RequestInfo{})
	if err != nil {
		return nil, err
	}
	return []answer{{Data: []byte(res.Data), LastBlockHeight: &res.LastBlockHeight, LastBlockAppHash: res.LastBlockAppHash}}, nil
}

func setOption(ctx context.Context, client *abciconn.Client, in *input) ([]answer, error) {
	key, _ := unquote(in.args[0])
	value, _ := unquote(in.args[1])
	res, err := client.SetOption(ctx, key, value)
	if err != nil {
		return nil, err
	}
	return []answer{{Code: res.Code, Log: res.Log, Info: res.Info}}, nil
}

func checkTx(ctx context.Context, client *abciconn.Client, in *input) ([]answer, error) {
	all, err := client.CheckTxs(ctx, []*abci.RequestCheckTx{{Tx: in.bytes[0]}})
	if err != nil {
		return nil, err
	}
	res := all[0]
	return []answer{{Code: res.Code, Data: res.Data, Log: res.Log, Info: res.Info, Events: res.Events}}, nil
}

func txAnswer(res *abci.ExecTxResult) answer {
	return answer{Code: res.Code, Data: res.Data, Log: res.Log, Info: res.Info, Events: res.Events}
}

func deliverTx(ctx context.Context, client *abciconn.Client, in *input) ([]answer, error) {
	res, err := client.DeliverTx(ctx, in.bytes[0])
	if err != nil {
		return nil, err
	}
	return []answer{txAnswer(res)}, nil
}

// finalizeBlock answers for each transaction, and then for the block.
func finalizeBlock(ctx context.Context, client *abciconn.Client, in *input) ([]answer, error) {
	res, err := client.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{Txs: in.bytes, Height: in.height}, nil)
	if err != nil {
		return nil, err
	}
	var answers []answer
	for _, result := range res.TxResults {
		a := txAnswer(result)
		a.hexOnly = true
		answers = append(answers, a)
	}
	return append(answers, answer{Data: res.AppHash, Events: res.Events, hexOnly: true}), nil
}

func prepareProposal(ctx context.Context, client *abciconn.Client, in *input) ([]answer, error) {
	res, err := client.PrepareProposal(ctx, &abci.RequestPrepareProposal{Txs: in.bytes, Height: in.height, MaxTxBytes: proposalBytes})
	if err != nil {
		return nil, err
	}
	answers := make([]answer, len(res.Txs))
	for i, tx := range res.Txs {
		answers[i] = answer{Log: "Succeeded. Tx: " + string(tx), Tx: tx}
	}
	return answers, nil
}

func processProposal(ctx context.Context, client *abciconn.Client, in *input) ([]answer, error) {
	res, err := client.ProcessProposal(ctx, &abci.RequestProcessProposal{Txs: in.bytes, Height: in.height})
	if err != nil {
		return nil, err
	}
	return []answer{{Status: res.Status.String()}}, nil
}

func commit(ctx context.Context, client *abciconn.Client, _ *input) ([]answer, error) {
	committed, err := client.Commit(ctx)
	if err != nil {
		return nil, err
	}
	return []answer{{Data: committed.AppHash, hexOnly: true}}, nil
}

func query(ctx context.Context, client *abciconn.Client, in *input) ([]answer, error) {
	res, err := client.Query(ctx, &abci.RequestQuery{Data: in.bytes[0], Path: in.path, Height: in.height, Prove: in.prove})
	if err != nil {
		return nil, err
	}
	return []answer{{
		Code: res.Code, Log: res.Log, Info: res.Info, Height: &res.Height, Key: res.Key, Value: res.Value, Proof: res.ProofOps,
	}}, nil
}
