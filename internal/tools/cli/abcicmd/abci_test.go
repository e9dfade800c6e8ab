package abcicmd

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/shardmint/shardmint/internal/test/abcitest"
)

func testContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func execute(ctx context.Context, in io.Reader, out io.Writer, args ...string) error {
	cmd := Command()
	cmd.SilenceUsage, cmd.SilenceErrors = true, true
	cmd.SetArgs(args)
	cmd.SetIn(in)
	cmd.SetOut(out)
	cmd.SetErr(out)
	return cmd.ExecuteContext(ctx)
}

// app is a running `shardmint abci kvstore` or `counter`.
type app struct {
	t     *testing.T
	flags []string
	stop  func()
}

func start(t *testing.T, protocol string, args ...string) app {
	ctx, cancel := context.WithCancel(testContext(t))
	log, logWriter := io.Pipe()
	done := make(chan error, 1)
	go func() {
		err := execute(ctx, nil, logWriter, append(args, "--abci", protocol, "--address", "tcp://127.0.0.1:0")...)
		logWriter.CloseWithError(err)
		done <- err
	}()
	line, err := bufio.NewReader(log).ReadString('\n')
	require.NoError(t, err)
	go func() { _, _ = io.Copy(io.Discard, log) }()
	stop := sync.OnceFunc(func() {
		cancel()
		require.NoError(t, <-done)
	})
	t.Cleanup(stop)
	return app{t, []string{"--abci", protocol, "--address", regexp.MustCompile(`tcp://\S+`).FindString(line)}, stop}
}

func (a app) try(input string, args ...string) (string, error) {
	var out bytes.Buffer
	err := execute(testContext(a.t), strings.NewReader(input), &out, append(args, a.flags...)...)
	return out.String(), err
}

func (a app) run(input string, args ...string) string {
	a.t.Helper()
	out, err := a.try(input, args...)
	require.NoError(a.t, err)
	return out
}

func TestTheSerialCounterInAConsole(t *testing.T) {
	const story = "deliver_tx 0x00\ncheck_tx 0x00\ndeliver_tx 0x01\ndeliver_tx 0x04\ninfo\n"
	const want = `> -> code: OK
> -> code: 2
-> log: bad nonce: expected 1 or more, got 0
> -> code: OK
> -> code: 2
-> log: bad nonce: expected 2, got 4
> -> code: OK
-> data: {"hashes":0,"txs":2}
-> data.hex: 0x7B22686173686573223A302C22747873223A327D
> ` + "\n"
	require.Equal(t, "> -> code: OK\n"+want, start(t, "socket-0.34", "counter").run("set_option serial on\n"+story, "console"))
	for _, protocol := range []string{"socket", "grpc", "socket-0.37"} {
		require.Equal(t, want, start(t, protocol, "counter", "--serial").run(story, "console"), protocol)
	}
}

func TestTheConsoleSurvivesMistakes(t *testing.T) {
	out := start(t, "socket", "counter").run("frob\ncheck_tx abc\ncheck_tx 0xf\ncheck_tx\ncheck_tx \"a b\nquery --frob\n"+
		"set_option serial on\n\nhelp\necho alive\nexit\necho unreached\n", "console")
	for _, want := range []string{
		`unknown command "frob"`, `'"abc"'`, "two digits for each byte", "write: check_tx TX", "not closed", "unknown flag: --frob",
		"--abci socket-0.34", "finalize_block [TX...]", "data: alive",
	} {
		require.Contains(t, out, want)
	}
	require.NotContains(t, out, "unreached")
}

func TestTheKVStoreKeepsEveryDeliveredTransaction(t *testing.T) {
	dir := t.TempDir()
	kv := start(t, "socket-0.37", "kvstore", "--dir", dir)
	kv.run("deliver_tx \"a=one two\"\ndeliver_tx \"b=2\"\n", "batch")
	hash := kv.run("", "commit")
	require.Regexp(t, `data.hex: 0x[0-9A-F]{64}\n`, hash)
	kv.run("finalize_block --height 2 \"a=3\"\ncommit\n", "batch")
	kv.stop()

	kv = start(t, "grpc", "kvstore", "--dir", dir)
	require.Contains(t, kv.run(`query "a" --height 1`, "batch"), "-> value: one two\n")
	require.Contains(t, kv.run("", "query", `"a"`, "--prove"), "-> value: 3\n-> value.hex: 33\n-> proof: ")
	require.JSONEq(t, `{"command":"query","answers":[{"code":0,"log":"exists","height":"2","key":"62","value":"32"}]}`,
		kv.run("", "query", "0x62", "--json"))
}

func TestBatchReadsWindowsFilesAndSendsNothingIfALineIsWrong(t *testing.T) {
	counter := start(t, "socket", "counter")
	_, err := counter.try("deliver_tx 0x00\n\ndeliver_tx oops\n", "batch")
	require.ErrorContains(t, err, "nothing was sent, because of line 3")

	script, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("# a comment\r\ndeliver_tx 0x00\r\ninfo\r\n")
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "script.abci")
	require.NoError(t, os.WriteFile(path, []byte(script), 0o600))
	require.Contains(t, counter.run("", "batch", path), `"txs":1`)
	require.Contains(t, counter.run(script, "batch"), `"txs":2`)
}

func TestFailuresNameTheRemedy(t *testing.T) {
	busy := start(t, "socket-0.34", "counter").flags[3]
	for want, args := range map[string][]string{
		"start the application":    {"info", "--address", abcitest.SocketAddress(t)},
		"set --abci socket-0.34":   {"info", "--address", busy},
		"choose another --address": {"counter", "--address", busy},
		"write tcp://HOST:PORT":    {"info", "--address", "nowhere"},
		"set --abci to socket":     {"info", "--abci", "http"},
		"lists the commands":       {"frob"},
	} {
		require.ErrorContains(t, execute(testContext(t), nil, io.Discard, args...), want)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	for _, cmd := range Command().Commands() {
		require.Contains(t, cmd.Example, "shardmint abci "+cmd.Name())
	}
}

// Each tool gets a fresh server of ours, so the same script must print the same.
func TestCometBFTsToolPrintsTheSame(t *testing.T) {
	const before = "echo hello\ninfo\ncheck_tx \"a=1\"\ncheck_tx \"=\"\nprepare_proposal \"a=1\" 0x623D32\nprocess_proposal \"a=1\"\n"
	const after = "commit\nquery \"a\"\nquery \"missing\"\nquery \"tx\"\ninfo\n"
	for _, c := range []struct{ version, transport, protocol, execute string }{
		{abcitest.V040, "socket", "socket", "finalize_block \"a=1\" \"=\" 0x00\n"},
		{abcitest.V040, "grpc", "grpc", "finalize_block \"a=1\" \"=\" 0x00\n"},
		{abcitest.V037, "socket", "socket-0.37", "deliver_tx \"a=1\"\ndeliver_tx \"=\"\ndeliver_tx 0x00\n"},
	} {
		for _, served := range [][]string{{"kvstore"}, {"counter", "--serial"}} {
			t.Run(c.protocol+" "+served[0], func(t *testing.T) {
				cli, script := abcitest.CLI(t, c.version), before+c.execute+after
				address := start(t, c.protocol, served...).flags[3]
				address = strings.TrimPrefix(address, "tcp://") // their gRPC client takes no scheme
				theirs := exec.CommandContext(testContext(t), cli, "--address", address, "--abci", c.transport, "--log_level", "none", "--verbose", "batch")
				theirs.Stdin = strings.NewReader(script)
				want, err := theirs.CombinedOutput()
				require.NoError(t, err, "%s", want)
				require.Contains(t, string(want), "> query \"tx\"\n-> code: OK\n")
				require.Equal(t, string(want), start(t, c.protocol, served...).run(script, "batch", "--verbose"))
			})
		}
	}
}

func FuzzParseLine(f *testing.F) {
	for _, seed := range []string{`query "a b" --height 3`, `finalize_block 0x00 "{"a": "b c"}"`, `echo "`, "# x", `check_tx ""`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line string) {
		if st, ok, err := parseLine(line); ok {
			require.NoError(t, err)
			require.GreaterOrEqual(t, len(st.in.args), st.minArgs)
			require.True(t, st.words || len(st.in.bytes) == len(st.in.args))
		}
	})
}
