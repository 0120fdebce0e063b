package specs

import (
	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/bootproof/bootproof/internal/limits"
)

// maxOperators bounds a chain such as !!!!x or a+a+a, each link of which is a level of HCL's recursion.
const maxOperators = 10_000

// checkNesting refuses text on which HCL's parser would overflow the stack.
func (r *reporter) checkNesting(source []byte, name string) bool {
	tokens, _ := hclsyntax.LexConfig(source, name, hcl.InitialPos) // the parser reports the same
	operators := []int{0}                                          // at each level that is open
	for _, t := range tokens {
		last := len(operators) - 1
		switch t.Type {
		case hclsyntax.TokenOBrace, hclsyntax.TokenOBrack, hclsyntax.TokenOParen, hclsyntax.TokenTemplateInterp, hclsyntax.TokenTemplateControl:
			operators = append(operators, operators[last]+1)
		case hclsyntax.TokenCBrace, hclsyntax.TokenCBrack, hclsyntax.TokenCParen, hclsyntax.TokenTemplateSeqEnd:
			operators = operators[:max(last, 1)]
		case hclsyntax.TokenEqual, hclsyntax.TokenComma:
			operators[last] = operators[max(last-1, 0)] * min(last, 1)
		case hclsyntax.TokenBang, hclsyntax.TokenMinus, hclsyntax.TokenPlus, hclsyntax.TokenStar, hclsyntax.TokenSlash, hclsyntax.TokenQuestion,
			hclsyntax.TokenAnd, hclsyntax.TokenOr:
			operators[last]++
		default:
		}
		if len(operators) > limits.Depth || operators[len(operators)-1] > maxOperators {
			r.fail(t.Range, "this is over the limit of %d nested brackets or %d operators", limits.Depth, maxOperators)
			return false
		}
	}
	return true
}
