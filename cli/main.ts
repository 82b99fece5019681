#!/usr/bin/env node
import module from 'node:module';

// Node 22 and later keep compiled code between runs. It helps only modules that are imported afterwards.
(module as { enableCompileCache?: () => void }).enableCompileCache?.();

const [{ runToExit }, { program }] = await Promise.all([import('./exit.ts'), import('./program.ts')]);
void runToExit(() => program.parseAsync());
