package abcicmd

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/bytes"
	cmtcrypto "github.com/cometbft/cometbft/proto/tendermint/crypto"

	"github.com/shardmint/shardmint/internal/protocol/abciconn"
)

// session is a connection and the way its answers are printed.
type session struct {
	client  *abciconn.Client
	out     io.Writer
	verbose bool
	json    bool
}

// step is a request that is ready to be sent.
type step struct {
	request
	in *input
}

// answer is one paragraph of output. As text it has only the fields that abci-cli prints.
type answer struct {
	Code             uint32              `json:"code"`
	Data             bytes.HexBytes      `json:"data,omitempty"`
	Log              string              `json:"log,omitempty"`
	Info             string              `json:"info,omitempty"`
	Events           []abci.Event        `json:"events,omitempty"`
	Status           string              `json:"status,omitempty"`
	Tx               bytes.HexBytes      `json:"tx,omitempty"`
	Height           *int64              `json:"height,omitempty,string"`
	Key              bytes.HexBytes      `json:"key,omitempty"`
	Value            bytes.HexBytes      `json:"value,omitempty"`
	Proof            *cmtcrypto.ProofOps `json:"proof,omitempty"`
	LastBlockHeight  *int64              `json:"last_block_height,omitempty,string"`
	LastBlockAppHash bytes.HexBytes      `json:"last_block_app_hash,omitempty"`

	hexOnly bool // Data is not meant to be read as text
}

// do sends a request and prints its answers.
func (s *session) do(ctx context.Context, st step) error {
	answers, err := st.ask(ctx, s.client, st.in)
	if err != nil {
		return err
	}
	if s.json {
		return json.NewEncoder(s.out).Encode(struct {
			Command string   `json:"command"`
			Answers []answer `json:"answers"`
		}{st.name, answers})
	}
	var text strings.Builder
	if s.verbose {
		fmt.Fprintf(&text, "> %s %s\n", st.name, strings.Join(st.in.args, " "))
	}
	for _, a := range answers {
		a.writeText(&text)
	}
	_, err = io.WriteString(s.out, text.String())
	return err
}

func (a answer) writeText(w *strings.Builder) {
	if a.Code == abci.CodeTypeOK {
		w.WriteString("-> code: OK\n")
	} else {
		fmt.Fprintf(w, "-> code: %d\n", a.Code)
	}
	if data := a.Data.Bytes(); len(data) > 0 {
		if !a.hexOnly {
			fmt.Fprintf(w, "-> data: %s\n", data)
		}
		fmt.Fprintf(w, "-> data.hex: 0x%X\n", data)
	}
	if a.Log != "" {
		fmt.Fprintf(w, "-> log: %s\n", a.Log)
	}
	if a.Status != "" {
		fmt.Fprintf(w, "-> status: %s\n", a.Status)
	}
	if a.Height != nil {
		fmt.Fprintf(w, "-> height: %d\n", *a.Height)
	}
	if a.Key != nil {
		fmt.Fprintf(w, "-> key: %s\n-> key.hex: %[1]X\n", a.Key.Bytes())
	}
	if a.Value != nil {
		fmt.Fprintf(w, "-> value: %s\n-> value.hex: %[1]X\n", a.Value.Bytes())
	}
	if a.Proof != nil {
		fmt.Fprintf(w, "-> proof: %#v\n", a.Proof)
	}
}
