//go:build compat

package compat

import (
	"bytes"
	"go/ast"
	"math"
	"mime"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"golang.org/x/tools/go/packages"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

var (
	routePattern = regexp.MustCompile(`^(GET|HEAD|POST|PUT|PATCH|DELETE) /\S*$`)
	wildcard     = regexp.MustCompile(`\{\w+\}`)
)

func TestEveryRouteAnswersAsItDid(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		routes := old.routes(t)
		expectKept(t, routes, today.routes(t))
		expectKept(t, old.answers(t, routes), today.answers(t, routes))
	})
}

// routes finds the patterns of http.ServeMux in the source.
func (v version) routes(t *testing.T) facts {
	found := facts{}
	v.inspectProgram(t, func(p *packages.Package, node ast.Node) {
		if text := constantString(p, node); routePattern.MatchString(text) {
			found.add("%s", wildcard.ReplaceAllString(text, "{any}"))
		}
	})
	return found
}

// answers asks a gateway of the version for each route that names one path.
func (v version) answers(t *testing.T, routes facts) facts {
	g := newTree(t, v, v).Gateways[0]
	lab.Eventually(t, "the gateway is healthy", func() bool {
		_, body, _ := g.Get("/healthz")
		return string(body) == "ok\n"
	})
	found := facts{}
	for route := range routes {
		if wildcard.MatchString(route) {
			continue
		}
		method, path, _ := strings.Cut(strings.TrimSuffix(route, "{$}"), " ")
		response, _, err := g.Request(method, path)
		rig.Must(t, err)
		mediaType, _, _ := mime.ParseMediaType(response.ContentType) // empty where there is no body
		found.add("%s answers %d with %q", route, response.Code, mediaType)
	}
	return found
}

func TestEveryMetricKeepsItsTypeAndLabels(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		names := old.metricNames(t)
		expectKept(t, old.metrics(t, names), today.metrics(t, names))
	})
}

// metricNames finds the metrics that the source declares. A scrape alone could miss
// one that has a value only at times.
func (v version) metricNames(t *testing.T) []string {
	var names []string
	v.inspectProgram(t, func(p *packages.Package, node ast.Node) {
		call, ok := node.(*ast.CallExpr)
		if !ok || len(call.Args) == 0 {
			return
		}
		function, ok := call.Fun.(*ast.Ident)
		if !ok || !slices.Contains([]string{"gauge", "counter"}, function.Name) {
			return
		}
		if name := constantString(p, call.Args[0]); name != "" {
			names = append(names, "mapgw_"+name)
		}
	})
	if len(names) == 0 {
		t.Fatalf("found no metric in the source of %s", v.name)
	}
	return names
}

// metrics scrapes a gateway that has a flow and a stuck receiver, until it has shown
// all the named metrics.
func (v version) metrics(t *testing.T, names []string) facts {
	site := newTree(t, v, v)
	g := site.Gateways[0]
	stream := publish(t, site, rig.Bulk, g, site.Gateways[1])
	stream.Receivers[0].StopAt(0)
	stream.Flood()

	found := facts{}
	for _, name := range names {
		stream.Await(v.name+" shows the metric "+name, func() bool {
			found.addMetrics(t, g)
			return found[name]
		})
	}
	stream.Receivers[0].StopAt(math.MaxInt64)
	stream.Finish()
	return found
}

func (f facts) addMetrics(t *testing.T, g *rig.Gateway) {
	_, page, err := g.Get("/metrics")
	rig.Must(t, err)
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(page))
	rig.Must(t, err)
	for name, family := range families {
		f.add("%s", name)
		for _, metric := range family.GetMetric() {
			var labels []string
			for _, label := range metric.GetLabel() {
				labels = append(labels, label.GetName())
			}
			slices.Sort(labels)
			f.add("%s is a %s with the labels %v", name, family.GetType(), labels)
		}
	}
}
