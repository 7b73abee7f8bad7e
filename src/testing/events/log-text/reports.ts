import { placeIn, pythonPlace, racePlaces, sanitizerPlace, zigPlace } from './places.js';
import {
  cAssertion,
  erlangError,
  exception,
  goPanic,
  jvmCrash,
  redisCrash,
  rustPanic,
  threadException,
  withPlace,
  type ReportText,
  type Summary,
} from './summaries.js';

/** One way in which a runtime reports a bug. */
export interface Report {
  pattern: 'panic' | 'assertion' | 'crash' | 'race' | 'exception';
  /** Matches one line of it, after any prefix. It must take linear time. */
  start: RegExp;
  /** By default, the line from the match on. */
  summarize?: (report: ReportText) => Summary;
  /** It may follow another report, which then says more about the cause. */
  isEffect?: boolean;
}

function anyOf(...parts: (string | RegExp)[]): RegExp {
  return new RegExp(parts.map((part) => (typeof part === 'string' ? part : part.source)).join('|'));
}

const { raw } = String;
const SMALL_WORDS =
  'a|an|the|no|not|never|dont|on|upon|of|to|from|for|if|or|and|will|may|without|avoid'
    .split('|')
    .map((word) => `[${word.charAt(0)}${word.charAt(0).toUpperCase()}]${word.slice(1)}`)
    .join('|');
const TWO_WORDS = raw`\b[A-Za-z][a-z]{1,20} (?!info|warn|err|fatal|crit|std)[a-z]{2,20}`;
/** Not the end of a longer name, such as `on_panic`. In a JSON string, `\n` may come before it. */
const NEW_WORD = raw`(?<![\w-](?<!\\[nt])|\w\.)`;
/** After a prefix, but not in a sentence, such as "don't panic: retrying". */
const NOT_IN_PROSE = raw`${NEW_WORD}(?<!(?:n['’]t|(?<![\w.-])(?:${SMALL_WORDS})|${TWO_WORDS}) )`;
/** What follows is not the value of a setting or a counter. */
const NOT_A_VALUE = raw`(?! ?(?:\d+|true|false|on|off|yes|no|none|null|<?nil>?|enabled|disabled|abort|unwind)(?:$|[,;})"]| \w+[:=]))`;
/** The end of a line, also inside a JSON string. */
const END = raw`(?:$|\\n|")`;

const SIGNAL = '(?:Aborted|Bus error|Illegal instruction|Floating point exception)';
/** An Erlang process is meant to crash on a result such as `{error,closed}`. */
const NOT_AN_ERROR_RESULT = raw`(?!\s|$|\{\s*(?:$|:?(?:error|badrpc|timeout|'?EXIT'?),)|:?timeout)`;

/**
 * Where a line matches several, the first one summarizes it. Python's tracebacks and Erlang's crash
 * reports are not listed as such, because correct services print them when a connection breaks.
 */
export const REPORTS: readonly Report[] = [
  {
    pattern: 'panic',
    start: anyOf(
      /thread '(?:(?!thread ').)*? panicked at /,
      /panicked at (?:'|\S{1,300}\.rs:\d)/,
      /^thread .* panicked at /,
    ),
    summarize: rustPanic,
  },
  {
    pattern: 'panic',
    start: anyOf(
      '^panic: ',
      `${NOT_IN_PROSE}(?:panic|PANIC): ${NOT_A_VALUE}`,
      `(?:[Rr]ecovered(?: from)?|[Cc]aught|[Oo]bserved)(?: a)? panic: ${NOT_A_VALUE}`,
      'panic: runtime error: ',
      'http2?: panic serving ',
      'runtime error: (?:invalid memory address|index out of range|slice bounds out|integer divide)',
      // After a prefix, only Go's own messages: services use these words for a lost connection too.
      '^fatal error: ',
      'fatal error: (?:concurrent map|all goroutines|stack overflow|out of memory|runtime[:.]|sync: |unexpected signal|checkptr: |found (?:bad )?pointer|fault\\b)',
    ),
    summarize: goPanic,
  },
  {
    // The level of zap, zerolog and logrus.
    pattern: 'panic',
    start:
      /\\?"level\\?": ?\\?"(?:d?panic|D?PANIC)\\?"|(?<![\w.-])level=panic msg=|(?:\t|\\t)D?PANIC(?:\t|\\t)/,
  },
  {
    pattern: 'assertion',
    start: anyOf(/Assertion (?:(?!Assertion ).)*? failed/, 'Assertion failed: '),
    summarize: cAssertion,
  },
  {
    pattern: 'assertion',
    start:
      /TRAP: (?:FailedAssertion|failed Assert)\(|==> \S{1,80}:\d+ '(?:(?!==> ).)*?' is not true/,
  },
  {
    pattern: 'crash',
    start: anyOf(
      '^Exception in thread ',
      raw`Exception in thread (?:\\?"|Thread\b|[^:]{1,80}:${END})`,
    ),
    summarize: threadException,
  },
  {
    // `" ` ends the name of a thread, whose report has matched already.
    pattern: 'assertion',
    start: anyOf(raw`(?:(?<!" )java\.lang\.|${NOT_IN_PROSE})AssertionError(?:: | \[|${END})`),
    summarize: exception,
  },
  {
    pattern: 'crash',
    start: /==(?:ERROR: \w{1,30}|WARNING: Memory)Sanitizer/,
    summarize: ({ text, after }) => ({
      text: text.replace(/^==\w+: | on (?:unknown )?address.*/g, ''),
      place: sanitizerPlace(after),
    }),
  },
  {
    // UndefinedBehaviorSanitizer.
    pattern: 'crash',
    start: /runtime error: (?<=[a-z]:\d{1,9}:\d{1,9}: runtime error: )/,
    summarize: ({ before, text }) => ({ text, place: placeIn(before) }),
  },
  {
    pattern: 'crash',
    start:
      /terminate called (?:after throwing|without an active)|terminating (?:with|due to) uncaught exception/,
    summarize: ({ text, after: [next = ''] }) => ({
      text: text + (/ what\(\): .*/.exec(` ${next}`)?.[0] ?? ''),
    }),
  },
  {
    pattern: 'crash',
    start: /A fatal error has been detected by the Java Runtime/,
    summarize: jvmCrash,
  },
  {
    pattern: 'crash',
    start: /Fatal Python error: /,
    summarize: ({ text, after }) => ({
      text,
      place: after.slice(0, 4).map(pythonPlace).find(Boolean),
    }),
  },
  { pattern: 'crash', start: /crashed by signal: \d/, summarize: redisCrash },
  { pattern: 'crash', start: /Segmentation fault at address /, summarize: withPlace(zigPlace) },
  {
    pattern: 'crash',
    start: anyOf(
      // Go.
      '^SIG(?:SEGV|ABRT|BUS|ILL): ',
      '(?<!signal )SIG(?:SEGV: segmentation violation|ABRT: abort|BUS: bus error|ILL: illegal)',
      // Rust.
      'fatal runtime error: ',
      /memory allocation of \d+ bytes failed/,
      // The C library.
      /\*\*\* (?:stack smashing|buffer overflow) detected \*\*\*/,
      /(?:free|malloc|realloc|munmap_chunk|malloc_consolidate)\(\): (?:invalid|corrupted|double free|unaligned|unsorted|mismatching|memory corruption)/,
      /double free or corruption \(|corrupted (?:size vs\. prev_size|double-linked list)/,
      // Java, Node, Erlang and Redis.
      /(?<!" )java\.lang\.(?:OutOfMemoryError|StackOverflowError)/,
      /Allocation failed - JavaScript heap out of memory/,
      /init terminating in do_boot \(|Kernel pid terminated \(/,
      /Guru Meditation: /,
    ),
  },
  {
    // What a shell, PostgreSQL or Erlang adds once a process has died.
    pattern: 'crash',
    start: anyOf(
      'Segmentation fault',
      raw`^${SIGNAL}$|${SIGNAL}(?: +\(core dumped\)|(?<=line \d{1,9}: {1,9}\d{1,9} [A-Za-z ]{7,24}))`,
      /terminated by signal (?:4|6|7|8|11)\b|Crash dump is being written/,
    ),
    summarize: ({ text }) => ({
      text: text.replace(/(?<=fault|Aborted|error|instruction|exception).*/, ''),
    }),
    isEffect: true,
  },
  {
    pattern: 'race',
    start: /WARNING: (?:DATA RACE|ThreadSanitizer: (?!memory layout|unexpected memory))/,
    summarize: ({ text, after }) => ({
      text: text.replace(/ \(pid=.*/, ''),
      place: racePlaces(after),
    }),
  },
  {
    // Errors that mean a mistake in the code, and never a fault. Node's `fetch` throws a TypeError.
    pattern: 'exception',
    start: anyOf(
      raw`(?<!" )java\.(?:lang|util)\.(?:NullPointer|(?:Array|String)?IndexOutOfBounds|ClassCast|Arithmetic|ConcurrentModification)Exception(?:: |${END})`,
      raw`${NOT_IN_PROSE}(?<!${TWO_WORDS}: )(?:Name|UnboundLocal|Attribute|Key|Index|ZeroDivision|Recursion|Reference|Type)Error: (?!fetch failed|terminated|Failed to fetch)`,
    ),
    summarize: exception,
  },
  {
    pattern: 'exception',
    start: anyOf(
      /\{(?:function_clause|if_clause|badarith|undef|badkey|badmap|badfun|badrecord),/,
      raw`\{(?:badmatch|case_clause),${NOT_AN_ERROR_RESULT}`,
      raw`(?:exception error:|\*\* \(\w{1,20}Error\)) (?:no function clause|(?:no match of right hand side value|no case clause matching):? ${NOT_AN_ERROR_RESULT})`,
    ),
    summarize: erlangError,
  },
];
