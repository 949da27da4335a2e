package manual

import (
	"errors"
	"fmt"
	"go/constant"
	"go/token"
	"go/types"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pelletier/go-toml/v2"

	"github.com/mapgw/mapgw/internal/appliance/config"
)

// units are those in which limits.md may give a value. Durations are in nanoseconds.
var units = map[string]int64{
	"": 1, "%": 1, "bytes": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30,
	"ms": int64(time.Millisecond), "s": int64(time.Second), "min": int64(time.Minute), "h": int64(time.Hour),
}

func TestLimitsAreThoseOfTheSource(t *testing.T) {
	e := newEvaluator(t)
	for _, row := range rows(t, "limits.md", 4) {
		if err := e.check(row[1], row[3]); err != nil {
			t.Errorf("%s: %v", row[0], err)
		}
	}
}

func TestWrongLimitsAreFound(t *testing.T) {
	e := newEvaluator(t)
	for _, c := range []struct{ value, origin, want string }{
		{"1 s", "`limits.stall_timeout`", "but the page says 1 s"},
		{"1 KiB", "`engine.quotaMax`", "but the page says 1 KiB"},
		{"1", "`1`", "names no constant"},
		{"1", "fixed", "names no constant"},
		{"1", "`engine.noSuchLimit`", "does not declare"},
		{"1", "`engine.Domain`", "not a constant"},
		{"1 week", "`engine.quotaMax`", "not a number and a unit"},
	} {
		if err := e.check(c.value, c.origin); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s from %s: got %v, want %q", c.value, c.origin, err, c.want)
		}
	}
}

// An evaluator computes Go expressions over constants and configuration keys.
type evaluator struct {
	source   *source
	defaults map[string]any // the default configuration, as TOML decodes it
}

func newEvaluator(t *testing.T) *evaluator {
	t.Helper()
	cfg := config.Default()
	cfg.Cluster.Enabled = true // or its keys are not printed
	text, err := cfg.TOML()
	if err != nil {
		t.Fatal(err)
	}
	e := &evaluator{source: newSource(t)}
	if err := toml.Unmarshal(text, &e.defaults); err != nil {
		t.Fatal(err)
	}
	return e
}

// check compares a row's value with each of the expressions in its last cell.
func (e *evaluator) check(value, origin string) error {
	stated, err := parseValue(value)
	if err != nil {
		return err
	}
	expressions := codeSpans(origin)
	if len(expressions) == 0 {
		return errors.New("the row names no constant or key")
	}
	for _, expression := range expressions {
		actual, err := e.evaluate(expression)
		if err != nil {
			return err
		}
		if !constant.Compare(actual, token.EQL, stated) {
			return fmt.Errorf("%s is %v, but the page says %s, which is %s", expression, actual, value, stated.ExactString())
		}
	}
	return nil
}

func parseValue(value string) (constant.Value, error) {
	digits, unit, _ := strings.Cut(strings.ReplaceAll(value, ",", ""), " ")
	number := constant.MakeFromLiteral(digits, token.FLOAT, 0)
	if number.Kind() == constant.Unknown || units[unit] == 0 {
		return nil, fmt.Errorf("%q is not a number and a unit, such as 64 KiB", value)
	}
	return constant.BinaryOp(number, token.MUL, constant.MakeInt64(units[unit])), nil
}

var qualifiedName = regexp.MustCompile(`[a-z]\w*\.\w+`)

func (e *evaluator) evaluate(expression string) (constant.Value, error) {
	if !qualifiedName.MatchString(expression) {
		return nil, fmt.Errorf("%s names no constant or key", expression)
	}
	var faults []error
	numbers := qualifiedName.ReplaceAllStringFunc(expression, func(name string) string {
		literal, err := e.literal(name)
		faults = append(faults, err)
		return literal
	})
	if err := errors.Join(faults...); err != nil {
		return nil, err
	}
	result, err := types.Eval(token.NewFileSet(), nil, token.NoPos, numbers)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", expression, err)
	}
	return result.Value, nil
}

// literal writes a configuration key's default, or else a constant, as a Go number.
func (e *evaluator) literal(name string) (string, error) {
	tableName, key, _ := strings.Cut(name, ".")
	table, _ := e.defaults[tableName].(map[string]any)
	switch setting := table[key].(type) {
	case int64:
		return strconv.FormatInt(setting, 10), nil
	case string:
		duration, err := time.ParseDuration(setting)
		return strconv.FormatInt(int64(duration), 10), err
	}
	object, err := e.source.lookUp(name)
	if err != nil {
		return "", err
	}
	c, isConstant := object.(*types.Const)
	if !isConstant || c.Val().Kind() == constant.Unknown {
		return "", fmt.Errorf("%s is not a constant whose value can be read", name)
	}
	return c.Val().String(), nil
}
