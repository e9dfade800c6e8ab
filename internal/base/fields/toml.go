package fields

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"
)

// DecodeTOML fills the struct that pointer points to, by its toml tags. A key that is absent
// leaves its field as it was. After an error, the keys that came before it have been set.
func DecodeTOML(text []byte, pointer any) (Lines, error) {
	d := tomlDecoder{root: Field{Value: reflect.ValueOf(pointer).Elem()}, lines: Lines{}}
	d.parser.Reset(text)
	section := d.root
	for d.parser.NextExpression() {
		var err error
		if expression := d.parser.Expression(); expression.Kind == unstable.KeyValue {
			err = d.assign(section, expression)
		} else {
			section, err = d.section(expression)
		}
		if err != nil {
			return d.lines, err
		}
	}
	return d.lines, d.syntaxError(text)
}

type tomlDecoder struct {
	parser unstable.Parser
	root   Field
	lines  Lines
}

func (d *tomlDecoder) syntaxError(text []byte) error {
	var syntax *unstable.ParserError
	if err := d.parser.Error(); !errors.As(err, &syntax) {
		return err
	}
	// The highlight is a slice of the text, or empty if the text ends too early.
	at, message := len(text), syntax.Message
	if len(syntax.Highlight) > 0 {
		at = min(max(cap(text)-cap(syntax.Highlight), 0), len(text))
	}
	if r, size := utf8.DecodeRune(text[at:]); size > 1 {
		message = fmt.Sprintf("%#U cannot stand here", r)
	}
	return &Error{Line: lineAt(text, at), Err: fmt.Errorf(`not valid TOML: %s; a line reads key = "text", key = 123 or key = ["a", "b"]`, message)}
}

// resolve follows a key, which may be dotted, from a group.
func (d *tomlDecoder) resolve(f Field, node *unstable.Node) (_ Field, line int, err error) {
	for parts := node.Key(); parts.Next(); {
		line = d.parser.Shape(parts.Node().Raw).Start.Line
		if !f.IsGroup() {
			return f, line, &Error{f.Path, line, f.wrongShape()}
		}
		if f, err = f.child(string(parts.Node().Data), "toml", d.root, line); err != nil {
			return f, line, err
		}
	}
	return f, line, d.lines.note(f.Path, line)
}

func (d *tomlDecoder) section(header *unstable.Node) (Field, error) {
	f, line, err := d.resolve(d.root, header)
	if err == nil && (!f.IsGroup() || header.Kind != unstable.Table) {
		err = &Error{f.Path, line, errors.New("this cannot head a section; write [section], and key = value below it")}
	}
	return f, err
}

func (d *tomlDecoder) assign(group Field, pair *unstable.Node) error {
	f, line, err := d.resolve(group, pair)
	if err != nil {
		return err
	}
	value := pair.Value()
	if value.Kind == unstable.InlineTable && f.IsGroup() {
		for pairs := value.Children(); pairs.Next(); {
			if err := d.assign(f, pairs.Node()); err != nil {
				return err
			}
		}
		return nil
	}
	if err := setTOML(f, value); err != nil {
		return &Error{f.Path, line, err}
	}
	return nil
}

func setTOML(f Field, value *unstable.Node) error {
	nested := func(n *unstable.Node) bool { return n.Kind == unstable.Array || n.Kind == unstable.InlineTable }
	if !nested(value) {
		return f.Set(string(value.Data))
	}
	if value.Kind != unstable.Array || !f.isList() {
		return f.wrongShape()
	}
	var items []string
	for children := value.Children(); children.Next(); {
		if nested(children.Node()) {
			return f.wrongShape()
		}
		items = append(items, string(children.Node().Data))
	}
	return f.setItems(items)
}

// TOML returns the field's value as DecodeTOML reads it.
func (f Field) TOML() string {
	if value, ok := f.Value.Interface().(time.Duration); ok {
		text := value.String()
		if value != 0 && value%time.Minute == 0 {
			text = strings.Replace(strings.TrimSuffix(text, "0s"), "h0m", "h", 1)
		}
		return `"` + text + `"`
	}
	switch {
	case f.isList():
		items := make([]string, f.Value.Len())
		for i := range items {
			items[i] = Field{Value: f.Value.Index(i)}.TOML()
		}
		if line := strings.Join(items, ", "); len(line) <= 72 {
			return "[" + line + "]"
		}
		return "[\n  " + strings.Join(items, ",\n  ") + ",\n]"
	case f.Tag.Get("unit") == "bytes" && f.Value.Int() != 0 && f.Value.Int()%1024 == 0:
		return `"` + FormatBytes(f.Value.Int()) + `"`
	case f.Value.Kind() == reflect.String:
		return string(appendQuoted(nil, f.Value.String()))
	default:
		return fmt.Sprint(f.Value.Interface())
	}
}
